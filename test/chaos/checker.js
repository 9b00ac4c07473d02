// The judge of a run. It imports nothing of callbus, and knows only the journals' entries, the list of parked calls
// and, where the service has a transaction, what is in the database's tables.
import { checkEffects } from './effects.js';

export const STALL_LIMIT = 30_000;

/** The figures of a run. Those that name a wrong are lists of ids. */
export function check(entries, parked, tables) {
  const figures = checkJournals(entries, parked);
  if (!tables) return figures;
  // A journal tells of an attempt before its commit, so only the table can say what is lost.
  return { ...figures, ...checkEffects(entries, parked, tables.effects), unfinished: tables.unfinished };
}

function checkJournals(entries, parked) {
  const calls = histories(entries, parked);
  const where = (test) => calls.filter(test).map(({ id }) => id);
  const accepted = calls.filter((call) => call.accepted);
  return {
    accepted: accepted.length,
    delayed: accepted.filter((call) => call.accepted.due).length,
    retried: accepted.filter((call) => had(call, 'failed') && had(call, 'succeeded')).length,
    succeeded: accepted.filter((call) => had(call, 'succeeded')).length,
    parked: accepted.filter((call) => call.parked > 0).length,
    duplicated: where((call) => had(call, 'succeeded') + call.parked > 1).length,
    unavailable: where((call) => call.rejected === 'unavailable').length,
    unknown: where((call) => call.rejected === 'outcome_unknown').length,
    longestStall: longestStall(accepted),
    longestWait: longestWaitOf(accepted),
    longestWaitWithNoKey: longestWaitOf(accepted.filter((call) => call.accepted.key === undefined)),
    lost: where((call) => call.accepted && !had(call, 'succeeded') && call.parked === 0),
    ranThoughUnavailable: where((call) => call.rejected === 'unavailable' && call.runs.length + call.parked > 0),
    early: where((call) => call.runs.some(({ began }) => began < call.accepted?.due)),
    wronglyParked: where((call) => call.parked > 0 && !had(call, 'exhausted')),
    wronglyRejected: where((call) => call.rejected && !['unavailable', 'outcome_unknown'].includes(call.rejected)),
  };
}

const WRONGS = {
  lost: 'lost',
  duplicatedEffects: 'with duplicated effects',
  outOfOrder: 'out of order for their key',
  strayEffects: 'with an effect that should not exist',
  unfinished: 'recorded but never ended',
  ranThoughUnavailable: 'ran though rejected as unavailable',
  early: 'ran early',
  wronglyParked: 'parked with attempts left',
  wronglyRejected: 'rejected for another reason than an outage',
};

/** Each broken promise in the figures, as a line of text. A run with none has passed. */
export function breaches(figures) {
  const lines = Object.entries(WRONGS)
    .filter(([key]) => figures[key]?.length > 0)
    .map(([key, words]) => `${figures[key].length} ${words}: ${figures[key].slice(0, 10).join(', ')}`);
  if (figures.longestStall > STALL_LIMIT) lines.push(`a stall of more than ${STALL_LIMIT / 1000} s`);
  return lines;
}

function histories(entries, parked) {
  const calls = new Map();
  const callOf = (id) => calls.get(id) ?? calls.set(id, { id, runs: [], parked: 0 }).get(id);
  for (const entry of entries) {
    const call = callOf(entry.id);
    if (entry.event === 'accepted') call.accepted = entry;
    if (entry.event === 'rejected') call.rejected = entry.code;
    if (entry.event === 'ran') call.runs.push(entry);
  }
  for (const id of parked) callOf(id).parked++;
  return [...calls.values()];
}

/** How many of a call's attempts had this outcome. */
function had(call, outcome) {
  return call.runs.filter((run) => run.outcome === outcome).length;
}

/** The times of a call's attempts, up to the first that ended it. A duplicate is no progress. */
function steps(call) {
  const runs = call.runs.toSorted((a, b) => a.at - b.at);
  const last = runs.findIndex(({ outcome }) => outcome !== 'failed');
  return (last < 0 ? runs : runs.slice(0, last + 1)).map(({ at }) => at);
}

/** The longest time in which no send was accepted, or in which no call ran. Both are wanted throughout a run. */
function longestStall(accepted) {
  const acceptances = accepted.map((call) => call.accepted.at).sort((a, b) => a - b);
  const runs = [...acceptances.slice(0, 1), ...acceptances.slice(-1), ...accepted.flatMap(steps)];
  return Math.max(widestGap(acceptances), widestGap(runs.sort((a, b) => a - b)));
}

/** The longest that one call waited for its next attempt, whatever the others did meanwhile. */
function longestWait(call) {
  return widestGap([call.accepted.due ?? call.accepted.at, ...steps(call)]);
}

function longestWaitOf(calls) {
  return calls.reduce((most, call) => Math.max(most, longestWait(call)), 0);
}

function widestGap(times) {
  return times.reduce((widest, time, index) => Math.max(widest, time - (times[index - 1] ?? time)), 0);
}
