import { mkdtempSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'callbus';
import { waitFor } from '../support/wait.js';
import { breaches, check, STALL_LIMIT } from './checker.js';
import { Storm } from './faults.js';
import { Fleet } from './fleet.js';
import { Journals } from './journal.js';
import { LONGEST_DELAY } from './workload.js';

const PRODUCERS = 2;
const WORKERS = 2;
/** A call that is still missing after this long with nothing running is lost. */
const PATIENCE = 2 * STALL_LIMIT;

/**
 * One run on one site. `openSite({ folder, broker, calls, defer })` gives:
 *
 * - `direct`, bus options that no fault touches, and `connectionFor(n)`, those of the nth producer or worker;
 * - `tracks` of faults;
 * - `removeOne()`, which deletes a waiting call behind callbus's back, and gives its id;
 * - `transactional`, if calls have keys and write effects, and then `readTables()`, which gives those to the checker.
 *
 * The journals and logs of a run that has failed are kept in `folder`.
 */
export async function runScenario(openSite, options) {
  const folder = mkdtempSync(join(tmpdir(), 'callbus-chaos-'));
  const releases = [];
  const defer = (release) => releases.unshift(release);
  let result;
  try {
    const site = await openSite({ folder, broker: options.broker, calls: options.calls, defer });
    const settings = { folder, seed: options.seed, rate: options.rate / PRODUCERS, transactional: site.transactional };
    const fleet = new Fleet(settings, site.connectionFor);
    defer(() => fleet.close());
    result = await conduct(site, fleet, new Journals(folder), options);
  } finally {
    for (const release of releases) await release();
  }
  if (result.failures.length > 0) return { ...result, folder };
  await rm(folder, { recursive: true });
  return result;
}

async function conduct(site, fleet, journals, { seed, calls, rate, plantLoss, log }) {
  const began = Date.now();
  for (let count = 0; count < PRODUCERS; count++) fleet.start('producer');
  const planted = plantLoss ? await plant(site, journals) : undefined;
  for (let count = 0; count < WORKERS; count++) fleet.start('worker');

  const failures = [];
  const storm = new Storm(site.tracks, { fleet, journals, seed, calls, log });
  const timeLimit = AbortSignal.timeout(Math.ceil(180_000 + (10_000 * calls) / rate));
  try {
    await storm.rage(timeLimit);
    timeLimit.throwIfAborted();
    // The storm's last fault must be healed too, and a process that has only just started cannot stop in order.
    const calm = Date.now();
    const healed = () => fleet.members().every(({ name }) => journals.progressOf(name) > calm);
    await waitFor(healed, { timeout: PATIENCE, interval: 100, what: 'every process to work again' });
  } catch (error) {
    failures.push(`the run was cut short: ${error.message}`);
  }
  await fleet.stop('producer');

  log('draining');
  await drain(site, journals, planted);
  await fleet.stop('worker');
  const figures = await judge(site, journals);
  failures.push(...breaches(figures), ...fleet.accidents);
  return { figures, failures, planted, struck: storm.struck, took: Date.now() - began };
}

/** No worker runs yet, so the call that is removed cannot have run. */
async function plant(site, journals) {
  await waitFor(() => journals.accepted() >= 20, { what: 'the first calls' });
  const id = await site.removeOne();
  const accepted = () => journals.entries().some((entry) => entry.id === id && entry.event === 'accepted');
  await waitFor(accepted, { what: 'the removed call to be journalled as accepted' });
  return id;
}

/** Waits for every accepted call to end. It spares the wait for a planted loss, of which the checker is not told. */
async function drain(site, journals, planted) {
  // A rejected send that was stored all the same gets the time to show itself.
  await sleep(LONGEST_DELAY);
  let fewest = Infinity;
  for (let progressAt = Date.now(); Date.now() - progressAt < PATIENCE;) {
    const { lost, unfinished = [] } = await judge(site, journals);
    const missing = lost.filter((id) => id !== planted).length + unfinished.length;
    if (missing === 0) return;
    if (missing < fewest) [fewest, progressAt] = [missing, Date.now()];
    // Judging a long run takes time from the workers, so it is done seldom while they have far to go.
    await sleep(Math.min(500 + missing, 10_000));
  }
}

async function judge(site, journals) {
  const tables = await site.readTables?.();
  const parked = await parkedIds(site);
  return check(journals.entries(), parked, tables);
}

async function parkedIds(site) {
  const bus = await connect(site.direct);
  try {
    return (await bus.dead.list({ limit: 100_000 })).map(({ id }) => id);
  } finally {
    await bus.close();
  }
}
