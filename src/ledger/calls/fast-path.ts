import { sql, type RawBuilder } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import { keyOf } from '../placement.js';
import { addTurns } from '../queue/turns.js';
import { toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { perRow, statement } from '../sql/statement.js';
import type { Seq, StoredAttempt } from '../sql/tables.js';
import { DONE, type CallCommand, type ClaimCommand, type CommandResult, type EndCommand } from './command.js';
import { storedSuccess } from './state-machine.js';

/*
 * Nearly every command is one of two: a new call is claimed for its first attempt, or an attempt plainly succeeds. Each is
 * written here without reading the row first, under a condition which says that the row is as expected. Where the
 * condition fails, the state machine takes over. A property test shows that both leave the same rows.
 */

type ClaimStatement = (
  context: QueryContext,
  ids: string,
  worker: string,
  token: number,
  history: string,
  hold: number,
) => QueryProgram<{ id: string; seq: Seq }[]>;

/** `inLine` is the condition that the call is still where the worker got it from. */
const claimWhere = (inLine: (worker: string, hold: number) => RawBuilder<boolean>): ClaimStatement =>
  statement((dialect, namespace, ids: string, worker: string, token: number, history: string, hold: number) =>
    dialect.db
      .updateTable('callbus_calls')
      .set({ status: 'running', attempts: 1, worker, token, exposed: 1, due_at: null, history })
      .where('namespace', '=', namespace)
      .where(dialect.among('id', ids))
      .where(sql<boolean>`status = 'queued' and attempts = 0 and history is null`)
      .where(inLine(worker, hold))
      .where(sql<boolean>`interface not in (select interface from callbus_pauses where namespace = ${namespace})`)
      .returning(['id', 'seq']),
  );
const claimDelivered = claimWhere(() => sql`turn is null`);
const claimHeld = claimWhere(
  (worker, hold) => sql`coalesce(key, '') = '' and (
    select holder = ${worker} and hold = ${hold} and phase is null from callbus_queue as q where q.seq = callbus_calls.seq)`,
);

const leaveQueue = statement((dialect, _namespace, seqs: string) =>
  dialect.db
    .deleteFrom('callbus_queue')
    .where(dialect.amongSeqs('seq', seqs))
    .returning(['interface', 'grp', 'holder']),
);

/** A running attempt is the last in its call's history, so the history ends in `}]`, which `tail` replaces. */
const completeRunning = perRow(
  'seq',
  {
    seq: 'bigint',
    worker: 'text',
    token: 'double precision',
    at: 'double precision',
    outcome: 'text',
    tail: 'text',
    held: 'integer',
  },
  (v, from) => sql`
    update callbus_calls set status = 'succeeded', outcome = ${v.outcome}, ended_at = ${v.at}, worker = null,
      token = null, turn = null, due_at = null, history = substr(history, 1, length(history) - 2) || ${v.tail} ${from}
    where callbus_calls.seq = ${v.seq} and callbus_calls.worker = ${v.worker} and callbus_calls.token = ${v.token}
      and status = 'running' and (turn is null or (${v.held} = 1 and key is null))`,
);

/** Applies those commands that it can, and gives their results. The places of the others are left empty. */
export function* applyFastPath(
  context: QueryContext,
  commands: readonly CallCommand[],
  now: number,
): QueryProgram<(CommandResult | undefined)[]> {
  // A call with several commands in the batch is left to the state machine, which keeps their order.
  const counts = new Map<string, number>();
  for (const { id } of commands) counts.set(id, (counts.get(id) ?? 0) + 1);
  const alone = counts.size === commands.length ? commands : commands.filter(({ id }) => counts.get(id) === 1);
  const claimed = yield* claimAllNew(
    context,
    alone.filter((command) => command.type === 'claim'),
    now,
  );
  const completed = yield* completeAll(
    context,
    alone.filter((command) => command.type === 'end'),
    now,
  );

  return commands.map((command) => {
    if (command.type === 'end')
      return counts.get(command.id) === 1 && completed.has(String(command.fence?.seq)) ? DONE : undefined;
    const seq = claimed.get(toColumn(command.id));
    return seq === undefined ? undefined : { kind: 'done', interrupted: false, isFirst: true, seq };
  });
}

/** The claims of one batch nearly always have one fence and one hold, and so share one statement. It gives their rows by id. */
function* claimAllNew(
  context: QueryContext,
  commands: readonly ClaimCommand[],
  now: number,
): QueryProgram<Map<string, Seq>> {
  const fresh = commands.filter(
    ({ entry, recorded, attempt, nameless, long }) =>
      recorded && attempt === 1 && !nameless && !long && keyOf(entry) === undefined,
  );
  const claimed = new Map<string, Seq>();
  if (!fresh[0]) return claimed;
  const { worker, token } = fresh[0].fence;
  const byHold = new Map<number | undefined, string[]>();
  for (const { id, fence, entry } of fresh) {
    if (fence.worker !== worker || fence.token !== token || (entry.hold?.worker ?? worker) !== worker) continue;
    if (!byHold.get(entry.hold?.token)?.push(toColumn(id))) byHold.set(entry.hold?.token, [toColumn(id)]);
  }
  const history = JSON.stringify([{ attempt: 1, startedAt: now } satisfies StoredAttempt]);
  for (const [hold, ids] of byHold) {
    const claim = hold === undefined ? claimDelivered : claimHeld;
    for (const { id, seq } of yield* claim(context, JSON.stringify(ids), worker, token, history, hold ?? 0))
      claimed.set(id, seq);
  }
  return claimed;
}

function* completeAll(context: QueryContext, commands: readonly EndCommand[], now: number): QueryProgram<Set<string>> {
  const [rows, tail] = [[] as Parameters<typeof completeRunning>[1][number][], `,"endedAt":${now}}]`];
  for (const { entry, fence, disposition } of commands) {
    if (disposition.action !== 'complete' || disposition.children.length > 0 || fence?.seq === undefined) continue;
    if (entry.hold?.isPlain === false) continue;
    const { seq, worker, token } = fence;
    rows.push({ seq, worker, token, at: now, outcome: storedSuccess(disposition), tail, held: entry.hold ? 1 : 0 });
  }
  const completed = yield* completeRunning(context, rows);
  const held = rows.filter((row) => row.held === 1 && completed.has(String(row.seq))).map(({ seq }) => seq);
  if (held.length > 0) {
    const places = yield* leaveQueue(context, JSON.stringify(held));
    yield* addTurns(
      context,
      places.flatMap(({ holder, ...group }) => (holder === null || group.grp === '' ? [] : { ...group, at: now })),
    );
  }
  return completed;
}
