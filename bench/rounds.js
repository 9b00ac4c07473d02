import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { query, startPostgres } from '../test/support/postgres-server.js';
import { percentile } from './statistics.js';

/* What the benchmarks of groups, workflows and events share. */

export const logger = pino({ level: 'warn' });

/** Each gives `fresh()`, the address of a new and empty bus, and `close()`. */
export const HOSTS = {
  embedded() {
    const folder = mkdtempSync(join(tmpdir(), 'callbus-bench-'));
    let count = 0;
    return { fresh: () => `file:${join(folder, `${count++}.db`)}`, close: () => rmSync(folder, { recursive: true }) };
  },
  async postgres() {
    const server = await startPostgres({ config: { fsync: 'on', synchronous_commit: 'on' } });
    let count = 0;
    async function fresh() {
      const name = `bench${count++}`;
      await query(server.url, `create database ${name}`);
      return Object.assign(new URL(server.url), { pathname: `/${name}` }).href;
    }
    return { fresh, close: () => server.close() };
  },
};

/** Calls `task` with each number below `count`, `width` of them at a time. */
export async function inFlight(count, width, task) {
  let next = 0;
  const lane = async () => {
    while (next < count) await task(next++);
  };
  await Promise.all(Array.from({ length: width }, lane));
}

/** Resolves to how many of these things `work` did each second. */
export async function rateOf(count, work) {
  const began = performance.now();
  await work();
  return (1000 * count) / (performance.now() - began);
}

/** The median of each side. The sides take turns, so that a change in the machine's load falls on all. */
export async function medians(rounds, sides) {
  const values = Object.keys(sides).map((name) => [name, []]);
  for (let round = 0; round < rounds; round++) {
    for (const [name, list] of round % 2 ? values.toReversed() : values) list.push(await sides[name]());
  }
  return Object.fromEntries(values.map(([name, list]) => [name, Math.round(percentile(list, 0.5))]));
}

export const ratio = (a, b) => Number((a / b).toFixed(2));
