import type { QueryProgram } from '../../storage/database.js';
import { admitAndFollowUp } from '../calls/admission.js';
import { CONFLICT_REASON } from '../disposition.js';
import type { FollowUp } from '../outbox/entries.js';
import { bodyColumn, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import type { StateRow } from '../sql/rows.js';
import type { StepRow } from '../sql/tables.js';
import { newStepRow, readStepsByRef, refOf, saveSteps } from './rows.js';
import type { StepChanges } from './types.js';

/** What a run has to record, and its workflow's row, which is locked and still has that run's claim. */
export type RunRecord = readonly [workflow: Pick<StateRow, 'seq' | 'id'>, changes: StepChanges];

/** Records the steps of runs. A step and its child are one commit, so the child is sent exactly once. */
export function* recordSteps(
  context: QueryContext,
  runs: readonly RunRecord[],
  now: number,
  followUp: FollowUp,
): QueryProgram<void> {
  const added = runs.flatMap(([{ seq, id }, changes]) =>
    changes.added.map((step) => ({ row: newStepRow(seq, step, now), child: step.child, parent: id })),
  );
  const sent = added.flatMap(({ row, child, parent }) =>
    child ? { row, call: { ...child, step: { parent, ref: row.ref } } } : [],
  );
  const admissions = yield* admitAndFollowUp(
    context,
    sent.map(({ call }) => call),
    now,
    followUp,
    1,
  );
  for (const [at, { kind, id }] of admissions.entries()) {
    const { row } = sent[at] as (typeof sent)[number];
    // A step that repeats an earlier call by its id or idempotency key is not told of that call's end, and has to ask.
    if (kind === 'same') Object.assign(row, { child: toColumn(id), due: 0 });
    else if (kind === 'conflict') {
      const error = { code: 'conflict', message: `${row.target}: ${CONFLICT_REASON}` };
      Object.assign(row, { child: null, ended_at: now, outcome: JSON.stringify({ error }) });
    }
  }

  const refs = runs.flatMap(([{ seq }, { undos, fatal }]) =>
    [...undos.keys(), ...fatal].map((name) => refOf(seq, name)),
  );
  const earlier = yield* readStepsByRef(context, refs);
  const change = (ref: string, fields: Partial<StepRow>): unknown => Object.assign(earlier.get(ref) ?? {}, fields);
  for (const [{ seq }, { undos, fatal }] of runs) {
    for (const [name, { body }] of undos) change(refOf(seq, name), { undo: bodyColumn(body, true) });
    for (const name of fatal) change(refOf(seq, name), { rerun: 1 });
  }
  yield* saveSteps(context, [...added.map(({ row }) => row), ...earlier.values()]);
}
