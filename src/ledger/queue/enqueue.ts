import type { QueryProgram } from '../../storage/database.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';
import type { Entry } from '../entry.js';
import { groupOf, startsQueued } from '../placement.js';
import { toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import type { StateRow } from '../sql/rows.js';
import { statement } from '../sql/statement.js';
import type { CallRow, QueueRow } from '../sql/tables.js';
import { lockQueueRows, newQueueRow, saveQueueRows } from './rows.js';

type Recorded = Pick<StateRow, 'seq' | 'id' | 'interface' | 'key' | 'due_at' | 'queued'>;

const selectRecorded = statement((dialect, namespace, ids: string) =>
  dialect.db
    .selectFrom('callbus_calls')
    .select(['seq', 'id', 'interface', 'key', 'due_at'])
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids)),
);

/** Gives a place in the ledger's queue to those of the newly recorded calls that start there. */
export function* enqueueNew(context: QueryContext, entries: readonly Entry[], now: number): QueryProgram<void> {
  const queued = entries.filter(({ descriptor }) => startsQueued(descriptor));
  if (queued.length === 0) return;
  const recorded: Recorded[] = yield* selectRecorded(context, JSON.stringify(queued.map(({ id }) => toColumn(id))));
  const rows = new Map(recorded.map((row) => [row.id, row]));
  for (const { id, descriptor, step } of queued) {
    const row = rows.get(toColumn(id)) as Recorded;
    const { priority = 'normal', debounce } = descriptor as Descriptor;
    row.queued = {
      ...newQueueRow(row),
      grp: toColumn(groupOf(descriptor) ?? ''),
      lane: priority,
      step_of: step?.parent ?? null,
      step: step?.ref ?? null,
      latest_at: debounce?.maxWait === undefined ? null : now + debounce.maxWait,
    };
    if (row.key === null) row.queued.due = firstDue(row, priority, now);
  }
  yield* saveQueueRows(context, rows.values(), now);
}

/** Of these calls, which have their keys, makes due those that are in the ledger's queue, and gives their ids. */
export function* enqueueKeyHolders(
  context: QueryContext,
  holders: readonly CallRow[],
  now: number,
): QueryProgram<Set<string>> {
  const rows: (CallRow & Pick<StateRow, 'queued'>)[] = holders.map((row) => ({ ...row }));
  yield* lockQueueRows(context, rows);
  // A call is ordered by when it was sent, so one that has waited for its key does not wait for its group's backlog again.
  for (const row of rows) {
    if (row.queued) row.queued.due ??= firstDue(row, row.queued.lane, row.created_at);
  }
  yield* saveQueueRows(context, rows, now);
  return new Set(rows.filter(({ queued }) => queued).map(({ id }) => id));
}

/** Calls are taken in the order of this time, so a high-priority call that is not delayed goes before all others. */
function firstDue({ due_at }: Pick<CallRow, 'due_at'>, lane: QueueRow['lane'], sentAt: number): number {
  return due_at ?? (lane === 'high' ? 0 : sentAt);
}
