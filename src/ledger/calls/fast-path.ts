import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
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

const claimNew = statement((dialect, namespace, ids: string, worker: string, token: number, history: string) =>
  dialect.db
    .updateTable('callbus_calls')
    .set({ status: 'running', attempts: 1, worker, token, exposed: 1, due_at: null, history })
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids))
    .where(sql<boolean>`status = 'queued' and attempts = 0 and history is null and turn is null`)
    .where(sql<boolean>`interface not in (select interface from callbus_pauses where namespace = ${namespace})`)
    .returning(['id', 'seq']),
);

/** A running attempt is the last in its call's history, so the history ends in `}]`, which `tail` replaces. */
const completeRunning = perRow(
  'seq',
  { seq: 'bigint', worker: 'text', token: 'double precision', at: 'double precision', outcome: 'text', tail: 'text' },
  (v, from) => sql`
    update callbus_calls set status = 'succeeded', outcome = ${v.outcome}, ended_at = ${v.at}, worker = null,
      token = null, due_at = null, history = substr(history, 1, length(history) - 2) || ${v.tail} ${from}
    where callbus_calls.seq = ${v.seq} and callbus_calls.worker = ${v.worker} and callbus_calls.token = ${v.token}
      and status = 'running' and turn is null`,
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

/** The claims of one batch nearly always have one fence, and so share one statement. It gives their rows by id. */
function* claimAllNew(
  context: QueryContext,
  commands: readonly ClaimCommand[],
  now: number,
): QueryProgram<Map<string, Seq>> {
  const fresh = commands.filter(
    ({ entry, recorded, attempt, nameless, long }) => recorded && !entry.hold && attempt === 1 && !nameless && !long,
  );
  if (!fresh[0]) return new Map();
  const { worker, token } = fresh[0].fence;
  const ids = fresh
    .filter(({ fence }) => fence.worker === worker && fence.token === token)
    .map(({ id }) => toColumn(id));
  const history = JSON.stringify([{ attempt: 1, startedAt: now } satisfies StoredAttempt]);
  const rows = yield* claimNew(context, JSON.stringify(ids), worker, token, history);
  return new Map(rows.map(({ id, seq }) => [id, seq]));
}

function completeAll(context: QueryContext, commands: readonly EndCommand[], now: number): QueryProgram<Set<string>> {
  const [rows, tail] = [[] as Parameters<typeof completeRunning>[1][number][], `,"endedAt":${now}}]`];
  for (const { entry, fence, disposition } of commands) {
    if (entry.hold) continue;
    if (disposition.action !== 'complete' || disposition.children.length > 0 || fence?.seq === undefined) continue;
    rows.push({
      seq: fence.seq,
      worker: fence.worker,
      token: fence.token,
      at: now,
      outcome: storedSuccess(disposition),
      tail,
    });
  }
  return completeRunning(context, rows);
}
