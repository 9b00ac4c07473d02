import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import { admitAndFollowUp } from '../calls/admission.js';
import type { CallCommand } from '../calls/command.js';
import { readableDescriptor } from '../entry.js';
import type { FollowUp } from '../outbox/entries.js';
import { bodyOf, fromColumn, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import type { StateRow } from '../sql/rows.js';
import { statement } from '../sql/statement.js';
import type { QueueRow, Seq, StepRow } from '../sql/tables.js';
import { saveSteps, STEP_COLUMNS } from './rows.js';

/*
 * A workflow that fails for good or is cancelled is unwound, a stage at a time, each set off by the end of the one before:
 *
 * 1. Its running children are cancelled. Each is waited for until its attempt has stopped, since it may yet succeed.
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

const RUNNING = sql<boolean>`position is null and kind = 'step' and outcome is null and shared = 0`;

/** A child that is cut short is one that a replay sends again. That mark also keeps it from being cancelled twice. */
const markCutShort = statement(({ db }, _namespace, seq: Seq) =>
  db
    .updateTable('callbus_steps')
    .set({ rerun: 1 })
    .where('seq', '=', seq)
    .where(RUNNING)
    .where('rerun', '=', 0)
    .returning('child'),
);

const selectRunning = statement(({ db }, _namespace, seq: Seq) =>
  db.selectFrom('callbus_steps').select('ref').where('seq', '=', seq).where(RUNNING).limit(1),
);

const selectLastToUndo = statement(({ db }, _namespace, seq: Seq) =>
  db
    .selectFrom('callbus_steps')
    .select(STEP_COLUMNS)
    .where('seq', '=', seq)
    .where(sql<boolean>`succeeded = 1 and undo is not null and undo_outcome is null`)
    .orderBy('ended_at', 'desc')
    .orderBy('number', 'desc')
    .limit(1),
);

const giveUpUndescribed = statement(({ db }, _namespace, seq: Seq) =>
  db
    .updateTable('callbus_steps')
    .set({ undo_outcome: UNDESCRIBED })
    .where('seq', '=', seq)
    .where(sql<boolean>`succeeded = 1 and undo = '' and undo_outcome is null`),
);

/** Takes the next stage of a workflow whose phase is `unwinding`, and gives the commands that it calls for. */
export function* unwind(
  context: QueryContext,
  { row, wasDescribed }: Unwinding,
  now: number,
  followUp: FollowUp,
): QueryProgram<CallCommand[]> {
  const place = row.queued as QueueRow;
  if ((yield* selectRunning(context, row.seq)).length > 0)
    return (yield* markCutShort(context, row.seq)).map(({ child }) => ({
      type: 'cancel',
      id: fromColumn(child ?? ''),
    }));
  if (wasDescribed) yield* giveUpUndescribed(context, row.seq);
  for (;;) {
    const [step] = yield* selectLastToUndo(context, row.seq);
    if (!step) place.phase = 'unwound';
    else if (step.undo === '') Object.assign(place, { phase: 'describing', due: now } satisfies Partial<QueueRow>);
    else if (step.undo_call === null && !(yield* sendUndo(context, row, step, now, followUp))) continue;
    return [];
  }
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
