import type { QueryProgram } from '../../storage/database.js';
import { admitAndFollowUp } from '../calls/admission.js';
import type { CallCommand } from '../calls/command.js';
import { enqueue } from '../calls/queue-transitions.js';
import { readableDescriptor } from '../entry.js';
import type { FollowUp } from '../outbox/entries.js';
import { bodyOf, fromColumn, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { readStates, type StateRow } from '../sql/rows.js';
import type { QueueRow, StepRow } from '../sql/tables.js';
import { deleteSteps, hasSucceeded, readSteps, saveSteps } from './rows.js';

/*
 * A workflow that fails for good or is cancelled is unwound, a stage at a time, each set off by the end of the one before:
 *
 * 1. Its running children are cancelled. One that is past that point is waited for, since it may yet succeed.
 * 2. A step may have succeeded since the workflow last ran, and only the workflow's code can say what its undo is. So the
 *    phase becomes `describing`, and a worker runs the method just far enough to reach those steps.
 * 3. The undos are sent, last first, each in the transaction that ends the one before. So each is sent once, in order.
 */

const UNDESCRIBED = JSON.stringify({
  error: { code: 'not_found', message: 'No undo was sent: the workflow could not be run as far as this step.' },
});

export interface Unwinding {
  readonly row: StateRow;
  /** A worker has just tried to describe its undos. */
  readonly wasDescribed: boolean;
}

/** Takes the next stage of a workflow whose phase is `unwinding`, and gives the commands that it calls for. */
export function* unwind(
  context: QueryContext,
  { row, wasDescribed }: Unwinding,
  now: number,
  followUp: FollowUp,
): QueryProgram<CallCommand[]> {
  const place = row.queued as QueueRow;
  const steps = (yield* readSteps(context, [row.seq])).filter(({ kind }) => kind === 'step');
  const running = steps.filter(({ outcome, due }) => outcome === null && due === null);
  const uncancelled = running.filter(({ rerun }) => rerun === 0).map((step): StepRow => ({ ...step, rerun: 1 }));
  yield* saveSteps(context, uncancelled);
  if (running.length > 0) return uncancelled.map(({ child }) => ({ type: 'cancel', id: fromColumn(child ?? '') }));
  if (steps.some(({ undo_call, undo_outcome }) => undo_call !== null && undo_outcome === null)) return [];

  const toUndo = steps.filter((step) => step.undo !== null && step.undo_outcome === null && hasSucceeded(step.outcome));
  const undescribed = toUndo.filter(({ undo }) => undo === '');
  if (undescribed.length > 0 && !wasDescribed) {
    place.phase = 'describing';
    place.due = now;
    return [];
  }
  yield* saveSteps(
    context,
    undescribed.map((step) => ({ ...step, undo_outcome: UNDESCRIBED })),
  );
  for (const step of toUndo.filter(({ undo }) => undo !== '').sort(lastFirst)) {
    if (yield* sendUndo(context, row, step, now, followUp)) return [];
  }
  place.phase = 'unwound';
  return [];
}

/**
 * Queues a workflow that an operator has replayed. The steps that were undone, and those that it failed of, are forgotten,
 * so they run again. It gives the commands that discard their parked calls, which would otherwise be done twice.
 */
export function* restart(context: QueryContext, row: StateRow, now: number): QueryProgram<CallCommand[]> {
  const steps = (yield* readSteps(context, [row.seq])).filter((step) => step.rerun === 1 || step.undo_outcome !== null);
  const ids = steps.flatMap(({ child, undo_call }) =>
    [child, undo_call].flatMap((id) => (id === null ? [] : fromColumn(id))),
  );
  const states = yield* readStates(context, ids);
  const [forgotten, kept, discarded] = [[] as StepRow[], [] as StepRow[], [] as string[]];
  for (const step of steps) {
    // An operator may have replayed the parked call meanwhile.
    const id = fromColumn(step.undo_call ?? step.child ?? '');
    const { outcome } = states.get(id) ?? { outcome: step.undo_outcome ?? step.outcome };
    const hasFailed = typeof outcome === 'string' && !hasSucceeded(outcome);
    if (hasFailed && states.has(id) && step.due === null) discarded.push(id);
    if (step.undo_outcome !== null) {
      if (hasFailed || step.undo_call === null)
        kept.push({ ...step, rerun: 0, undo: '', undo_call: null, undo_outcome: null });
      else forgotten.push(step);
    } else if (hasFailed) forgotten.push(step);
    else
      kept.push({
        ...step,
        rerun: 0,
        outcome: outcome ?? null,
        position: outcome === undefined ? null : step.position,
      });
  }
  yield* deleteSteps(context, forgotten);
  yield* saveSteps(context, kept);
  enqueue(row, now).phase = 'started';
  return discarded.map((id) => ({ type: 'discard', id }));
}

function lastFirst(a: StepRow, b: StepRow): number {
  return (b.ended_at ?? 0) - (a.ended_at ?? 0) || b.number - a.number;
}

function* sendUndo(
  context: QueryContext,
  row: StateRow,
  step: StepRow,
  now: number,
  followUp: FollowUp,
): QueryProgram<boolean> {
  const body = bodyOf(step.undo ?? '');
  const descriptor = readableDescriptor(body);
  const call = { id: descriptor?.id ?? '', interface: descriptor?.interface ?? '', descriptor, body };
  const [admission] = yield* admitAndFollowUp(
    context,
    [{ ...call, step: { parent: row.id, ref: step.ref } }],
    now,
    followUp,
    1,
  );
  const isSent = admission?.kind === 'new';
  yield* saveSteps(context, [
    { ...step, ...(isSent ? { undo_call: toColumn(call.id) } : { undo_outcome: UNDESCRIBED }) },
  ]);
  return isSent;
}
