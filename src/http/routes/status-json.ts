import type { Contract } from '../../contract/contract.js';
import type { CallRecord } from '../../ledger/status.js';
import type { StepError, StepStatus } from '../../ledger/workflow/types.js';
import { shownArgs } from '../../wire/redaction/sensitive.js';

/** A call's status as HTTP and the command give it. As in a reply, the result is wire JSON and an error has no stack. */
export function statusJson({ status, argTypes }: CallRecord): Record<string, unknown> {
  const { error, createdAt, dueAt, endedAt, history, logs, steps } = status;
  return {
    ...status,
    argTypes,
    error: error && {
      code: error.code,
      message: error.message,
      name: error.name,
      data: error.data,
      errors: error.errors,
    },
    createdAt: createdAt.toISOString(),
    dueAt: dueAt?.toISOString(),
    endedAt: endedAt?.toISOString(),
    history: history.map((one) => ({
      ...one,
      startedAt: one.startedAt.toISOString(),
      endedAt: one.endedAt?.toISOString(),
    })),
    steps: steps?.map(stepJson),
    logs: logs?.map((line) => ({ ...line, at: line.at.toISOString() })),
  };
}

function stepJson({ startedAt, dueAt, endedAt, error, undo, ...step }: StepStatus): object {
  const brief = (one: StepError | undefined): object | undefined =>
    one && { code: one.code, message: one.message, name: one.name };
  return {
    ...step,
    startedAt: startedAt.toISOString(),
    dueAt: dueAt?.toISOString(),
    endedAt: endedAt?.toISOString(),
    error: brief(error),
    undo: undo && { ...undo, error: brief(undo.error) },
  };
}

/** A call's status with its arguments, which are absent if it is unreadable. */
export function callJson(record: CallRecord, contracts: ReadonlyMap<string, Contract>): Record<string, unknown> {
  const { descriptor, status } = record;
  const args = descriptor && shownArgs(descriptor, contracts.get(descriptor.interface), status.error);
  return { ...statusJson(record), args };
}
