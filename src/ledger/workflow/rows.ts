import type { QueryProgram } from '../../storage/database.js';
import { fromColumn, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement } from '../sql/statement.js';
import type { ColumnType, Seq, StepRow } from '../sql/tables.js';
import { upsert } from '../sql/upsert.js';
import { errorIn, hasSucceeded } from './outcome.js';
import type { NewStep, StepStatus } from './types.js';

/* A workflow's steps are changed only while its own row is locked. So a child's end and a suspension never miss each other. */

const COLUMNS = {
  ref: 'text',
  seq: 'bigint',
  number: 'integer',
  name: 'text',
  kind: 'text',
  target: 'text',
  child: 'text',
  due: 'double precision',
  started_at: 'double precision',
  ended_at: 'double precision',
  outcome: 'text',
  position: 'integer',
  rerun: 'integer',
  shared: 'integer',
  undo: 'text',
  undo_call: 'text',
  undo_outcome: 'text',
} as const satisfies Record<keyof StepRow, ColumnType>;

export const STEP_COLUMNS = Object.keys(COLUMNS) as (keyof StepRow)[];

/** The outcome of a sleep that is over, and of a wait that has timed out. */
export const ELAPSED = '{"ok":true}';

const write = upsert<StepRow & { succeeded: number }>('callbus_steps', ['ref'], { ...COLUMNS, succeeded: 'integer' });

const selectByRef = statement((dialect, _namespace, refs: string) =>
  dialect.db.selectFrom('callbus_steps').select(STEP_COLUMNS).where(dialect.among('ref', refs)),
);

const selectOfCalls = statement((dialect, _namespace, seqs: string) =>
  dialect.db.selectFrom('callbus_steps').select(STEP_COLUMNS).where(dialect.amongSeqs('seq', seqs)).orderBy('number'),
);

const remove = statement((dialect, _namespace, refs: string) =>
  dialect.db.deleteFrom('callbus_steps').where(dialect.among('ref', refs)),
);

export function saveSteps(context: QueryContext, steps: readonly StepRow[]): QueryProgram<void> {
  return write(
    context,
    steps.map((step) => ({ ...step, succeeded: Number(hasSucceeded(step.outcome)) })),
  );
}

export function refOf(seq: Seq, name: string): string {
  return `${seq}:${toColumn(name)}`;
}

export function* readStepsByRef(context: QueryContext, refs: readonly string[]): QueryProgram<Map<string, StepRow>> {
  const rows = refs.length === 0 ? [] : yield* selectByRef(context, JSON.stringify(refs));
  return new Map(rows.map((row) => [row.ref, row]));
}

/** The steps of these workflows, in the order in which they were begun. */
export function readSteps(context: QueryContext, seqs: readonly Seq[]): QueryProgram<StepRow[]> {
  return selectOfCalls(context, JSON.stringify(seqs));
}

export function* deleteSteps(context: QueryContext, steps: readonly StepRow[]): QueryProgram<void> {
  if (steps.length > 0) yield* remove(context, JSON.stringify(steps.map(({ ref }) => ref)));
}

export function newStepRow(seq: Seq, step: NewStep, now: number): StepRow {
  return {
    ref: refOf(seq, step.name),
    seq,
    number: step.number,
    name: toColumn(step.name),
    kind: step.kind,
    target: toColumn(step.target),
    child: step.child ? toColumn(step.child.id) : null,
    due: step.due ?? null,
    started_at: step.startedAt,
    ended_at: step.outcome === undefined ? null : now,
    outcome: step.outcome ?? null,
    position: step.position ?? null,
    rerun: 0,
    shared: 0,
    undo: step.hasUndo ? '' : null,
    undo_call: null,
    undo_outcome: null,
  };
}

/** Results and messages are left out, since they may be sensitive. A step's result is in its own call's status. */
export function stepStatusOf(row: StepRow, hasWorkflowEnded: boolean): StepStatus {
  const date = (ms: number | null): Date | undefined => (ms === null ? undefined : new Date(ms));
  const text = (column: string | null): string | undefined => (column ? fromColumn(column) : undefined);
  const stateOf = (outcome: string | null): 'pending' | 'succeeded' | 'failed' =>
    outcome === null ? 'pending' : errorIn(outcome) ? 'failed' : 'succeeded';
  let status: StepStatus['status'] = stateOf(row.outcome);
  if (row.kind === 'wait' && row.outcome === ELAPSED) status = 'timed_out';
  else if (row.kind !== 'step' && status === 'pending' && hasWorkflowEnded) status = 'abandoned';
  const undo = { callId: text(row.undo_call), status: stateOf(row.undo_outcome), error: errorIn(row.undo_outcome) };
  return {
    name: fromColumn(row.name),
    kind: row.kind,
    status,
    target: text(row.target),
    callId: text(row.child),
    startedAt: new Date(row.started_at),
    dueAt: row.kind === 'step' ? undefined : date(row.due),
    endedAt: date(row.ended_at),
    error: errorIn(row.outcome),
    undo: (row.undo_call ?? row.undo_outcome) === null ? undefined : undo,
  };
}
