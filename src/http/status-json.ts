import type { CallRecord } from '../ledger/status.js';

/** A call's status as HTTP and the command give it. As in a reply, the result is wire JSON and an error has no stack. */
export function statusJson({ status, argTypes }: CallRecord): Record<string, unknown> {
  const { error, createdAt, dueAt, endedAt, history } = status;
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
  };
}
