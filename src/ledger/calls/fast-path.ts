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
 * Nearly every command is one of three: a new call is claimed for its first attempt, a workflow is resumed, or an attempt
 * plainly succeeds. Each is written here without reading the row first, under a condition which says that the row is as
 * expected. Where the condition fails, the state machine takes over. A property test shows that both leave the same rows.
 */

function isNotPaused(namespace: string): RawBuilder<boolean> {
  return sql`interface not in (select interface from callbus_pauses where namespace = ${namespace})`;
}

function isHeld(worker: string, hold: number): RawBuilder<boolean> {
  return sql`(select holder = ${worker} and hold = ${hold} from callbus_queue as q where q.seq = callbus_calls.seq)`;
}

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
      .where(isNotPaused(namespace))
      .returning(['id', 'seq']),
  );
const claimDelivered = claimWhere(() => sql`turn is null`);
const claimHeld = claimWhere((worker, hold) => sql`coalesce(key, '') = '' and ${isHeld(worker, hold)}`);

/** A workflow that is resumed goes on with the same attempt, so only its claim is written. */
const claimSuspended = statement((dialect, namespace, ids: string, worker: string, token: number, hold: number) =>
  dialect.db
    .updateTable('callbus_calls')
    .set({ worker, token, due_at: null })
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids))
    .where(sql<boolean>`status = 'running' and worker is null and ${isHeld(worker, hold)}`)
    .where(isNotPaused(namespace))
    .returning(['id', 'seq']),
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
  const claimed = yield* claimAll(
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
    return claimed.get(toColumn(command.id));
  });
}

/** The claims of one batch nearly always have one fence and one hold, and so share one statement. It gives their results by id. */
function* claimAll(
  context: QueryContext,
  commands: readonly ClaimCommand[],
  now: number,
): QueryProgram<Map<string, CommandResult>> {
  const claimed = new Map<string, CommandResult>();
  if (!commands[0]) return claimed;
  const { worker, token } = commands[0].fence;
  const [first, resumed] = [new Map<number | undefined, string[]>(), new Map<number | undefined, string[]>()];
  for (const { id, fence, entry, recorded, attempt, nameless, long } of commands) {
    const { hold } = entry;
    if (fence.worker !== worker || fence.token !== token || (hold?.worker ?? worker) !== worker || attempt !== 1)
      continue;
    const isFresh = recorded && !nameless && !long && keyOf(entry) === undefined;
    const byHold = hold?.resumes ? resumed : isFresh ? first : undefined;
    if (!byHold?.get(hold?.token)?.push(toColumn(id))) byHold?.set(hold?.token, [toColumn(id)]);
  }
  const note = (rows: readonly { id: string; seq: Seq }[], isFirst: boolean): void => {
    for (const { id, seq } of rows) claimed.set(id, { kind: 'done', interrupted: false, isFirst, seq });
  };
  const history = JSON.stringify([{ attempt: 1, startedAt: now } satisfies StoredAttempt]);
  for (const [hold, ids] of first) {
    const claim = hold === undefined ? claimDelivered : claimHeld;
    note(yield* claim(context, JSON.stringify(ids), worker, token, history, hold ?? 0), true);
  }
  for (const [hold = 0, ids] of resumed)
    note(yield* claimSuspended(context, JSON.stringify(ids), worker, token, hold), false);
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
