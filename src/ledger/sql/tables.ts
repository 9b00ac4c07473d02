import type { Generated } from 'kysely';
import type { ErrorRecord } from '../../call/error-record.js';
import type { Lane } from '../../transport/transport.js';
import type { Counts } from '../stats/ranges.js';
import type { Status } from '../status.js';

/** PostgreSQL gives a bigint as text. Nothing calculates with it, so either form will do. */
export type Seq = number | string;
export type Flag = 0 | 1;

/** The call has its key to itself. */
export const HOLDS_KEY = 1;
/**
 * The call has no message in the broker, since an earlier one has its key. A call without a key has this value while it
 * is in the ledger's own queue: workers that do not know that queue then leave it alone.
 */
export const AWAITS_KEY = 2;

/** The part of a call's row that changes. Times are epoch milliseconds. */
export interface State {
  status: Status;
  attempts: number;
  /** Null for a call that has no key, or has given it up. */
  turn: typeof HOLDS_KEY | typeof AWAITS_KEY | null;
  /** Someone other than its producer relies on the call, so a send that fails can no longer withdraw it. */
  exposed: Flag;
  /** The claim of the running attempt: its worker, and its fencing token. */
  worker: string | null;
  token: number | null;
  /** An attempt has begun to close, so something may be committed, and it can no longer be cancelled. */
  closing: Flag;
  parked: Flag;
  /** When its message is due, or was last queued if that is later than `created_at`. */
  due_at: number | null;
  ended_at: number | null;
  /** JSON. `outcome` is `{ result, argTypes }` or `{ error, data, argTypes }`. */
  history: string | null;
  progress: string | null;
  outcome: string | null;
}

/** One element of a call's `history`. */
export interface StoredAttempt {
  attempt: number;
  startedAt: number;
  endedAt?: number;
  error?: Pick<ErrorRecord, 'code' | 'message' | 'name'>;
}

/** The part that is written once. Outside text is kept by `toColumn`. */
export interface Identity {
  id: string;
  interface: string;
  method: string;
  key: string | null;
  /** The principal and the idempotency key. */
  idempotency: string | null;
  principal: string | null;
  correlation_id: string | null;
  parent_id: string | null;
  created_at: number;
  /** The AMQP reply address of a hand-written call, as JSON. */
  reply_to: string | null;
  /** The descriptor's text. Bytes that are no descriptor are `base64:…`. */
  body: string;
}

type Given = Identity & Pick<State, 'status' | 'turn' | 'exposed' | 'due_at'>;

/** What is written of a call that has not started. A null is left undefined. */
export type NewRow = {
  [Name in keyof Given]: null extends Given[Name] ? NonNullable<Given[Name]> | undefined : Given[Name];
};

export interface CallRow extends Identity, State {
  seq: Seq;
}

/** Why a call was last parked, apart from its outcome so that it can be indexed. An error with no name has ''. */
export interface Cause {
  error_code: string | null;
  error_name: string | null;
}

/** A call's place in the ledger's own queue. See `queue/ledger-queue.ts`. */
export interface QueueRow {
  seq: Seq;
  interface: string;
  /** Empty if the call has no group. */
  grp: string;
  /** When it may be taken, which is also its order in its group. Null while it waits for something other than time. */
  due: number | null;
  /** The worker that has taken it, and the number of that worker's take. */
  holder: string | null;
  hold: number | null;
  /** This and the next four are what a broker's message would carry beside its body. */
  lane: Lane;
  crashes: number;
  redelivered: Flag;
  unknown_since: number | null;
  reply_to: string | null;
  /** The broker still has a message of the call, which is due at this time and will be dropped. */
  stray_at: number | null;
  /** The time beyond which a debounced call is not moved on. */
  latest_at: number | null;
  /** For a workflow's child or undo: the id of its parent, and the `ref` of its step. */
  step_of: string | null;
  step: string | null;
  /** Null unless it is a workflow that has suspended. See `workflow/unwind.ts` for the last three. */
  phase: 'started' | 'unwinding' | 'describing' | 'unwound' | null;
  /** Milliseconds for which a workflow must be quiet before it suspends, and for which its wake-ups are gathered. */
  quiet: number;
  gather: number;
  /** How many runs have failed to describe its undos. */
  describings: number;
}

/** One thing that a workflow has recorded under a name. Outside text is kept by `toColumn`. */
export interface StepRow {
  /** The workflow's row and the name, as one key. */
  ref: string;
  seq: Seq;
  /** The order in which they were begun. */
  number: number;
  name: string;
  kind: 'step' | 'once' | 'sleep' | 'wait';
  /** The method that a step calls, or that a wait is for. */
  target: string;
  child: string | null;
  /** The child is an earlier call with the step's idempotency key or id. It does not report its end, and is not cancelled. */
  shared: Flag;
  /** When a sleep ends or a wait times out, and when to ask again about a shared child. */
  due: number | null;
  started_at: number;
  ended_at: number | null;
  /** As a call's. That of a wait has the message that it got. */
  outcome: string | null;
  /** The order in which the workflow is given the outcomes. Null until a run has loaded this one. */
  position: number | null;
  /** It is why the workflow failed, or was cut short by that, so an operator's replay does it again. */
  rerun: Flag;
  /** The descriptor of its undo. Empty if it has one that no run has described yet. */
  undo: string | null;
  undo_call: string | null;
  undo_outcome: string | null;
}

export interface ScheduleRow {
  name: string;
  cron: string;
  time_zone: string | null;
  overlap: 'allow' | 'skip';
  /** The descriptor of its calls, signed by whoever stored it. */
  body: string;
  /** It is in an app's code. That app's workers know its ticks, so it has no `next_at`. */
  declared: Flag;
  paused: Flag;
  next_at: number | null;
  /** The last tick that sent a call, and the id of the last call that was sent. */
  last_at: number | null;
  last_call: string | null;
}

/** @internal */
export interface Tables {
  callbus_ledger: { id: string; version: number };
  callbus_calls: Identity & State & Cause & { seq: Generated<Seq>; namespace: string };
  /** The outbox. Whoever adds an entry publishes its calls and deletes it; past `due_at`, any worker does. */
  callbus_errands: { id: string; namespace: string; due_at: number; work: string };
  callbus_workers: { id: string; namespace: string; seen_at: number; report: string };
  /** For a rate limit, when its next call may start. For a schedule, its last tick. */
  callbus_marks: { namespace: string; name: string; at: number };
  callbus_activity: Counts & { namespace: string; step: number; at: number; interface: string };
  callbus_queue: QueueRow & { namespace: string };
  /** Each row says that a group may have a call to take from this time on. See `queue/turns.ts`. */
  callbus_turns: { namespace: string; interface: string; grp: string; at: number };
  callbus_pauses: { namespace: string; interface: string; since: number };
  callbus_semaphores: { namespace: string; name: string; tickets: string };
  callbus_schedules: ScheduleRow & { namespace: string };
  /** A subscription has a row under each name of its interface. `record` is all of it, as JSON. */
  callbus_subscriptions: { namespace: string; interface: string; name: string; record: string };
  callbus_logs: { seq: Seq; lines: string };
  callbus_steps: StepRow & { namespace: string; succeeded: Flag };
  /** The messages that a workflow has been told, and has not waited for yet. */
  callbus_tells: { seq: Seq; number: number; target: string; at: number; body: string };
}

export type ColumnType = 'text' | 'integer' | 'bigint' | 'double precision';

export const STATE_COLUMNS = {
  status: 'text',
  attempts: 'integer',
  turn: 'integer',
  exposed: 'integer',
  worker: 'text',
  token: 'double precision',
  closing: 'integer',
  parked: 'integer',
  due_at: 'double precision',
  ended_at: 'double precision',
  history: 'text',
  progress: 'text',
  outcome: 'text',
} as const satisfies Record<keyof State, ColumnType>;

export const NEW_COLUMNS = {
  id: 'text',
  interface: 'text',
  method: 'text',
  key: 'text',
  idempotency: 'text',
  principal: 'text',
  correlation_id: 'text',
  parent_id: 'text',
  created_at: 'double precision',
  reply_to: 'text',
  body: 'text',
  status: 'text',
  turn: 'integer',
  exposed: 'integer',
  due_at: 'double precision',
} as const satisfies Record<keyof NewRow, ColumnType>;

/** @internal Counts are doubles, since PostgreSQL would give a sum of integers as text. */
export const ACTIVITY_COLUMNS = {
  step: 'integer',
  at: 'double precision',
  interface: 'text',
  succeeded: 'double precision',
  failed: 'double precision',
  retried: 'double precision',
  timed: 'double precision',
  total_ms: 'double precision',
  max_ms: 'double precision',
} as const satisfies Record<Exclude<keyof Tables['callbus_activity'], 'namespace'>, ColumnType>;
