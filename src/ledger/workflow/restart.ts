import type { QueryProgram } from '../../storage/database.js';
import type { CallCommand } from '../calls/command.js';
import { enqueue } from '../calls/queue-transitions.js';
import { fromColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { readRows, type StateRow } from '../sql/rows.js';
import { statement } from '../sql/statement.js';
import type { QueueRow, StepRow } from '../sql/tables.js';
import { hasSucceeded } from './outcome.js';
import { deleteSteps, readSteps, saveSteps } from './rows.js';

const freeIdempotencyKeys = statement((dialect, namespace, ids: string) =>
  dialect.db
    .updateTable('callbus_calls')
    .set({ idempotency: null })
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids)),
);

/** Deletes steps, so that they run again. Their calls give up their idempotency keys, or they would answer for the new ones. */
export function* forgetSteps(context: QueryContext, steps: readonly StepRow[]): QueryProgram<void> {
  const own = steps.flatMap(({ child, shared, undo_call }) =>
    child !== null && (shared === 0 || undo_call !== null) ? child : [],
  );
  if (own.length > 0) yield* freeIdempotencyKeys(context, JSON.stringify(own));
  yield* deleteSteps(context, steps);
}

/**
 * Queues a workflow that an operator has replayed. The steps that were undone, and those that it failed of, run again. It
 * gives the commands for their parked calls: a child with steps of its own is replayed, so that those stand, and any other
 * is discarded, so that nobody replays it beside its successor.
 */
export function* restart(context: QueryContext, row: StateRow, now: number): QueryProgram<CallCommand[]> {
  const steps = (yield* readSteps(context, [row.seq])).filter((step) => step.rerun === 1 || step.undo_outcome !== null);
  const ids = steps.flatMap(({ child, undo_call }) => undo_call ?? child ?? []);
  const calls = new Map((yield* readRows(context, 'id', ids)).map((call) => [call.id, call]));
  // An operator has replayed an undo that had failed. Its step may run again only once that is over.
  const undoing = steps.filter(({ undo_call }) => calls.get(undo_call ?? '')?.ended_at === null);
  if (undoing.length > 0) {
    yield* saveSteps(
      context,
      undoing.map((step) => ({ ...step, undo_outcome: null })),
    );
    (row.queued as QueueRow).phase = 'unwinding';
    return [];
  }
  const parked = [...calls.values()].filter((call) => call.parked === 1 && call.status === 'failed');
  const withSteps = new Set(
    (yield* readSteps(
      context,
      parked.map(({ seq }) => seq),
    )).map(({ seq }) => String(seq)),
  );

  const [forgotten, kept, commands] = [[] as StepRow[], [] as StepRow[], [] as CallCommand[]];
  for (const step of steps) {
    // An operator may have replayed the parked call meanwhile, so its own row overrules a recorded failure.
    const call = calls.get(step.undo_call ?? step.child ?? '');
    const recorded = step.undo_outcome ?? step.outcome;
    const outcome = !call || hasSucceeded(recorded) ? recorded : call.ended_at === null ? null : call.outcome;
    const hasFailed = outcome !== null && !hasSucceeded(outcome);
    const isUndo = step.undo_outcome !== null;
    const goesOn = !isUndo && step.shared === 0 && withSteps.has(String(call?.seq));
    if (call?.parked === 1 && (isUndo || step.shared === 0)) {
      const id = fromColumn(call.id);
      commands.push(goesOn ? { type: 'replay', id, body: undefined } : { type: 'discard', id });
    }
    if (isUndo && (hasFailed || step.undo_call === null))
      kept.push({ ...step, rerun: 0, undo: '', undo_call: null, undo_outcome: null });
    else if (isUndo || (hasFailed && !goesOn)) forgotten.push(step);
    else
      kept.push({
        ...step,
        rerun: 0,
        ...(hasFailed || outcome === null ? { outcome: null, position: null } : { outcome }),
      });
  }
  yield* forgetSteps(context, forgotten);
  yield* saveSteps(context, kept);
  enqueue(row, now).phase = 'started';
  return commands;
}
