import { sql } from 'kysely';
import { DONE, type Change, type Verdict } from './command.js';
import { perRow, statement, type Site, type Steps } from '../sql/dialect.js';
import { toColumn, type Seq } from '../sql/tables.js';
import { firstTry, successOf, type Claim } from './state-machine.js';

/*
 * Nearly every change is one of two: a new call begins its first attempt, or an attempt plainly succeeds. Each is written
 * here with no read before it, under a condition that says that the row is as expected. It leaves the row just as
 * transitions.ts would, which judges every other case.
 */

const beginFresh = statement((dialect, namespace, ids: string, worker: string, token: number, history: string) =>
  dialect.db
    .updateTable('callbus_calls')
    .set({ status: 'running', attempts: 1, worker, token, exposed: 1, due_at: null, history })
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids))
    .where(sql<boolean>`status = 'queued' and attempts = 0 and history is null and turn is null`)
    .returning(['id', 'seq']),
);

/** A running attempt is the last in its history, which therefore ends in `}]`. */
const succeed = perRow(
  'seq',
  { seq: 'bigint', worker: 'text', token: 'double precision', at: 'double precision', outcome: 'text', tail: 'text' },
  (v, from) => sql`
    update callbus_calls set status = 'succeeded', outcome = ${v.outcome}, ended_at = ${v.at}, worker = null,
      token = null, history = substr(history, 1, length(history) - 2) || ${v.tail} ${from}
    where callbus_calls.seq = ${v.seq} and callbus_calls.worker = ${v.worker} and callbus_calls.token = ${v.token}
      and status = 'running' and turn is null`,
);

/** Applies those of the changes that are routine, and gives their verdicts. The others' places are left empty. */
export function* applyRoutine(site: Site, changes: readonly Change[], now: number): Steps<(Verdict | undefined)[]> {
  // The changes of one call keep their order.
  const busy = new Set(changes.filter((change) => !claimOf(change)).map(({ id }) => id));
  const routine = busy.size === 0 ? changes : changes.filter(({ id }) => !busy.has(id));
  const begins = routine.filter(({ type }) => type === 'begin');
  const claim = begins[0] && claimOf(begins[0]);
  const isFirst = (change: Change): boolean =>
    change.type === 'begin' && change.claim.worker === claim?.worker && change.claim.token === claim.token;

  const begun = new Map<string, Seq>();
  if (claim) {
    const ids = JSON.stringify(begins.filter(isFirst).map(({ id }) => toColumn(id)));
    for (const { id, seq } of yield* beginFresh(site, ids, claim.worker, claim.token, firstTry(now)))
      begun.set(id, seq);
  }
  const [ends, tail] = [[] as Parameters<typeof succeed>[1][number][], `,"endedAt":${now}}]`];
  for (const change of routine) {
    if (change.type !== 'end' || change.ending.kind !== 'succeeded' || change.claim?.seq === undefined) continue;
    const { seq, worker, token } = change.claim;
    ends.push({ seq, worker, token, at: now, outcome: successOf(change.ending), tail });
  }
  const ended = yield* succeed(site, ends);

  return changes.map((change) => {
    if (busy.has(change.id)) return undefined;
    if (change.type === 'end') return ended.has(String(change.claim?.seq)) ? DONE : undefined;
    const seq = isFirst(change) ? begun.get(toColumn(change.id)) : undefined;
    return seq === undefined ? undefined : { is: 'done', seq };
  });
}

/** The claim of a change that may be routine. */
function claimOf(change: Change): Claim | undefined {
  if (change.type === 'begin')
    return change.recorded && change.attempt === 1 && !change.nameless ? change.claim : undefined;
  if (change.type !== 'end' || change.ending.kind !== 'succeeded' || change.children.length > 0) return undefined;
  return change.claim?.seq === undefined ? undefined : change.claim;
}
