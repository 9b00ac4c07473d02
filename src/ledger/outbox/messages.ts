import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import type { Outgoing } from '../../transport/transport.js';
import { expose } from '../calls/admission.js';
import { awaitsCancelledMessage } from '../calls/state-machine.js';
import { enqueueKeyHolders } from '../queue/enqueue.js';
import { outgoingOf } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { readRows } from '../sql/rows.js';
import { statement } from '../sql/statement.js';
import { AWAITS_KEY, HOLDS_KEY, type CallRow } from '../sql/tables.js';
import type { FollowUp } from './entries.js';
import { lockKeys } from './key-locks.js';
import { markReady, READY_SLACK_MS } from './lost-messages.js';

/*
 * Key hand-over. Of the calls with one key, at most one holds it, and only that one has a message. The others wait as
 * rows. Whatever adds a call to a key or ends its holder names the key in its follow-up, and the follow-up gives a free
 * key to its oldest call.
 *
 * On PostgreSQL, a transaction that adds a call and one that ends the holder cannot see each other's changes before the
 * commit. So a follow-up runs after its changes, in their transaction or a later one, and locks the key until it commits:
 * whichever runs last sees both. One that shares the transaction of its changes has rows locked, and so never waits for a
 * key: it leaves a key that is in use to a later transaction.
 *
 * A call that gets its key from the one before it has waited in line already. It goes in the high lane, so that it does
 * not wait for the whole backlog a second time.
 */

/** For each key: the call that holds it, or else the oldest that waits for it. */
const selectHeads = statement(
  (dialect, namespace, keys: string) => sql<CallRow>`
    select * from callbus_calls where seq in (
      select (
        select seq from callbus_calls where namespace = ${namespace} and key = k.value and turn is not null
        order by turn, seq limit 1
      ) from ${dialect.list(keys)} as k
    )`,
);

const grantKeys = statement((dialect, namespace, ids: string) =>
  dialect.db
    .updateTable('callbus_calls')
    .set({ turn: HOLDS_KEY, exposed: 1 })
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids))
    .where(sql<boolean>`coalesce(turn, 0) = ${sql.lit(AWAITS_KEY)}`)
    .returningAll(),
);

/** Hands free keys over, and gives the messages that each follow-up must publish. */
export function* messagesFor(
  context: QueryContext,
  followUps: readonly FollowUp[],
  now: number,
): QueryProgram<Outgoing[][]> {
  const heads = yield* handOverKeys(context, [...new Set(followUps.flatMap(({ keys }) => keys))]);
  yield* expose(
    context,
    followUps.flatMap(({ ids, abandoned }) => (abandoned ? ids : [])),
  );
  const named = yield* readRows(
    context,
    'id',
    followUps.flatMap(({ ids }) => ids),
  );
  const byId = new Map(named.map((row) => [row.id, row]));

  const ready = followUps.map(({ ids, keys, abandoned }) => {
    const rows = ids.flatMap((id) => byId.get(id) ?? []);
    for (const key of keys) {
      const head = heads.get(key);
      // A call that held its key already has a message, unless whoever gave it the key died before publishing it.
      if (head && (abandoned || head.turn === AWAITS_KEY) && heads.delete(key)) rows.push(head);
    }
    return rows.filter((row) => row.status === 'queued' || row.status === 'scheduled' || awaitsCancelledMessage(row));
  });
  const queued = yield* enqueueKeyHolders(
    context,
    ready.flat().filter(({ key }) => key !== null),
    now,
  );
  const due = ready.map((rows) => rows.filter(({ id }) => !queued.has(id)));
  const late = due.flat().filter((row) => (row.due_at ?? row.created_at) < now - READY_SLACK_MS);
  yield* markReady(
    context,
    late.map(({ id }) => id),
    now,
  );
  const freed = new Set<string | null>(followUps.flatMap((followUp) => followUp.freed ?? []));
  return due.map((rows) => rows.map((row) => ({ ...outgoingOf(row), ...(freed.has(row.key) && { lane: 'high' }) })));
}

/** Gives each key's first call as it was before the hand-over. */
function* handOverKeys(context: QueryContext, keys: readonly string[]): QueryProgram<Map<string | null, CallRow>> {
  if (keys.length === 0) return new Map();
  yield* lockKeys(context, keys);
  const heads = yield* selectHeads(context, JSON.stringify(keys));
  const waiting = heads.filter(({ turn }) => turn === AWAITS_KEY).map(({ id }) => id);
  // A call that was cancelled since it was read is not granted its key.
  const granted = waiting.length > 0 ? yield* grantKeys(context, JSON.stringify(waiting)) : [];
  return new Map([
    ...heads.filter(({ turn }) => turn === HOLDS_KEY).map((row) => [row.key, row] as const),
    ...granted.map((row) => [row.key, { ...row, turn: AWAITS_KEY }] as const),
  ]);
}
