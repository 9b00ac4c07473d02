import type { ErrorRecord } from '../call/error-record.js';
import type { Descriptor } from '../wire/descriptor/descriptor.js';
import { parseJson, stringifyJson } from '../wire/codec/json.js';
import { encodeFailure, encodeSuccess } from '../wire/descriptor/reply.js';
import { bodyOf, readable } from './entry.js';
import { fromColumn, type CallRow, type Status } from './sql/tables.js';
import { triesOf } from './calls/state-machine.js';

/** One attempt at a call. It has no end while it runs, or if its worker died. */
export interface AttemptRecord {
  readonly attempt: number;
  readonly startedAt: Date;
  readonly endedAt: Date | undefined;
  readonly error: Pick<ErrorRecord, 'code' | 'message' | 'name'> | undefined;
}

/** What the ledger knows of a call. */
export interface CallStatus<Result = unknown> {
  readonly id: string;
  readonly interface: string;
  readonly method: string;
  readonly status: Status;
  /** Attempts so far, a running one included. */
  readonly attempts: number;
  /** What the service last gave to `currentCall().progress`. */
  readonly progress: unknown;
  readonly result: Result | undefined;
  /** Why it failed, or why its last attempt did. */
  readonly error: ErrorRecord | undefined;
  /** It is among `bus.dead`. */
  readonly parked: boolean;
  readonly correlationId: string;
  readonly parentId: string | undefined;
  readonly principal: string | undefined;
  readonly createdAt: Date;
  /** When a delayed call or a retry is due. */
  readonly dueAt: Date | undefined;
  readonly endedAt: Date | undefined;
  /** The first attempt and the latest 49. */
  readonly history: readonly AttemptRecord[];
}

/** A status whose result is still JSON, with what it takes to read that. */
export interface CallRecord {
  readonly status: CallStatus;
  readonly descriptor: Descriptor | undefined;
  /** Which overload ran, where there are several. */
  readonly argTypes: string[] | undefined;
}

interface Outcome {
  result?: unknown;
  error?: ErrorRecord;
  argTypes?: string[];
}

export function recordOf(row: CallRow, now: number): CallRecord {
  const id = fromColumn(row.id);
  const { result, error, argTypes } = readOutcome(row.outcome ?? '{}');
  const status: CallStatus = {
    id,
    interface: fromColumn(row.interface),
    method: fromColumn(row.method),
    status: row.status === 'scheduled' && (row.due_at ?? 0) <= now ? 'queued' : row.status,
    attempts: row.attempts,
    progress: row.progress === null ? undefined : JSON.parse(row.progress),
    result,
    error,
    parked: row.parked === 1,
    correlationId: text(row.correlation_id) ?? id,
    parentId: text(row.parent_id),
    principal: text(row.principal),
    createdAt: new Date(row.created_at),
    dueAt: isDelayed(row, now) ? date(row.due_at) : undefined,
    endedAt: date(row.ended_at),
    history: triesOf(row).map((one) => ({
      attempt: one.attempt,
      startedAt: new Date(one.startedAt),
      endedAt: date(one.endedAt),
      error: one.error,
    })),
  };
  return { status, descriptor: readable(bodyOf(row.body)), argTypes };
}

/** The reply that a call with this stored outcome was, or would have been, given. */
export function replyOf(id: string, outcome: string): Buffer {
  const { result, error, argTypes } = readOutcome(outcome);
  if (error) return encodeFailure(id, error, argTypes);
  return encodeSuccess(id, result === undefined ? undefined : stringifyJson(result), argTypes);
}

/** Other calls have a due time too: it says when their message was last queued. */
function isDelayed({ status, due_at }: CallRow, now: number): boolean {
  return status === 'scheduled' || status === 'retrying' || (status === 'queued' && (due_at ?? 0) > now);
}

function readOutcome(outcome: string): Outcome {
  return parseJson(outcome, 'A stored outcome') as Outcome;
}

function text(column: string | null): string | undefined {
  return column === null ? undefined : fromColumn(column);
}

function date(ms: number | null | undefined): Date | undefined {
  return typeof ms === 'number' ? new Date(ms) : undefined;
}
