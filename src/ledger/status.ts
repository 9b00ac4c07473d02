import type { ErrorRecord } from '../call/error-record.js';
import type { ErrorCode } from '../call/errors.js';
import { stringifyJson } from '../wire/codec/json.js';
import { parseJson } from '../wire/codec/parse-json.js';
import type { STATUSES } from '../call/statuses.js';
import type { Descriptor } from '../wire/descriptor/descriptor.js';
import { encodeFailure, encodeSuccess } from '../wire/descriptor/reply.js';
import type { StepStatus } from './workflow/types.js';

/** Where a call is in its life. The last four are final, though a parked call can be replayed. */
export type Status = (typeof STATUSES)[number];

/** One attempt at a call. It has no end while it runs, or if its worker died. */
export interface AttemptRecord {
  readonly attempt: number;
  readonly startedAt: Date;
  readonly endedAt: Date | undefined;
  readonly error: Pick<ErrorRecord, 'code' | 'message' | 'name'> | undefined;
}

/** A line that a call wrote to `currentCall().log`. */
export interface LogLine {
  readonly at: Date;
  readonly attempt: number;
  readonly level: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal';
  /** The message, and after it the line's fields as JSON. */
  readonly text: string;
}

/** What the ledger knows of a call. */
export interface CallStatus<Result = unknown> {
  readonly id: string;
  readonly interface: string;
  /** For an event: whose delivery of it this is. */
  readonly subscriber?: string | undefined;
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
  readonly group?: string | undefined;
  readonly createdAt: Date;
  /** When a delayed call or a retry is due. */
  readonly dueAt: Date | undefined;
  readonly endedAt: Date | undefined;
  /** The first attempt and the latest 49. */
  readonly history: readonly AttemptRecord[];
  /** For a workflow: what it has done and what it waits for, in the order begun. Lists of calls leave them out. */
  readonly steps?: readonly StepStatus[] | undefined;
  /** It is a workflow that no worker holds, since all that it waits for is pending. Its status is `running`. */
  readonly suspended?: true | undefined;
  /** The latest lines that its attempts wrote to `currentCall().log`, if any did. Lists of calls leave them out. */
  readonly logs?: readonly LogLine[] | undefined;
}

/** A status whose result is still JSON, with what it takes to read that. */
export interface CallRecord {
  readonly status: CallStatus;
  readonly body: Buffer;
  readonly descriptor: Descriptor | undefined;
  /** It has no message in the broker: an earlier call has its key, or it is in the ledger's own queue. */
  readonly awaitsKey: boolean;
  /** Which overload ran, where there are several. */
  readonly argTypes: string[] | undefined;
}

export interface StoredOutcome {
  result?: unknown;
  error?: ErrorRecord;
  argTypes?: string[];
}

/** The reply that a call with this stored outcome was, or would have been, given. */
export function replyOf(id: string, outcome: string): Buffer {
  const { result, error, argTypes } = readStoredOutcome(outcome);
  if (error) return encodeFailure(id, error, argTypes);
  return encodeSuccess(id, result === undefined ? undefined : stringifyJson(result), argTypes);
}

export function readStoredOutcome(outcome: string): StoredOutcome {
  return parseJson(outcome, 'A stored outcome') as StoredOutcome;
}

/** Which calls are meant. They must match every field that is given. */
export interface CallFilter {
  id?: string | undefined;
  interface?: string | undefined;
  method?: string | undefined;
  status?: Status | undefined;
  correlationId?: string | undefined;
  parentId?: string | undefined;
  /** Recorded at or after this instant. */
  since?: Date | undefined;
  /** Recorded before this instant. */
  before?: Date | undefined;
}

/** A position in the order of recording, or of parking. */
export type Cursor = readonly [time: number, seq: number | string];

export interface FoundCall extends CallRecord {
  readonly cursor: Cursor;
  /** The length of its stored text, which is what reading it has cost. */
  readonly size: number;
}

/** A call's status, and its stored outcome if it has ended. */
export interface CallState {
  readonly status: Status;
  readonly outcome: string | undefined;
}

/** Parked calls of one method and one cause. Times are epoch milliseconds. */
export interface ParkedGroup {
  readonly interface: string;
  readonly method: string;
  readonly code: ErrorCode;
  /** Empty if the error has no name. */
  readonly errorName: string;
  count: number;
  firstAt: number;
  lastAt: number;
  /** That of the latest. */
  message: string;
}

/** The largest groups, largest first, and the number of parked calls in all. */
export interface ParkedGroups {
  readonly total: number;
  readonly groups: ParkedGroup[];
}
