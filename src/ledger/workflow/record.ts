import type { QueryProgram } from '../../storage/database.js';
import { admitAndFollowUp } from '../calls/admission.js';
import { CONFLICT_REASON } from '../disposition.js';
import type { FollowUp } from '../outbox/entries.js';
import { bodyColumn, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { readRows, type StateRow } from '../sql/rows.js';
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
  const repeated = admissions.flatMap(({ kind, id }, at) =>
    kind === 'same' && id === sent[at]?.call.id ? toColumn(id) : [],
  );
  const parents = new Map((yield* readRows(context, 'id', repeated)).map((row) => [row.id, row.parent_id]));
  for (const [at, { kind, id }] of admissions.entries()) {
    const { row, call } = sent[at] as (typeof sent)[number];
    // The call with a step's fixed id may be the very one that was undone before a replay, and must not pass for a new one.
    const isOwnEarlier = parents.get(toColumn(id)) === call.step.parent;
    if (kind === 'same' && !isOwnEarlier) Object.assign(row, { child: toColumn(id), shared: 1 });
    else if (kind !== 'new') {
      const reason = isOwnEarlier ? 'an earlier step of this workflow had its "id". Leave "id" out.' : CONFLICT_REASON;
      const error = { code: 'conflict', message: `${row.target}: ${reason}` };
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
