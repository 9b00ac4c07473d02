import type { ErrorRecord } from '../call/error-record.js';
import type { DeliveryMetadata, Lane } from '../transport/transport.js';
import type { OutgoingCall } from './entry.js';
import type { StepChanges } from './workflow/types.js';

/**
 * What to do about a call that a worker holds. The worker's policy decides it from what happened, the ledger records it,
 * and the transport carries it out.
 */
export type Disposition = Complete | Fail | Requeue | Suspend | Drop;

/** The call has succeeded. */
export interface Complete {
  readonly action: 'complete';
  /** JSON text, unless the method returned nothing. */
  readonly result: string | undefined;
  /** Which overload ran, where there are several. */
  readonly argTypes: string[] | undefined;
  /** What it sent with `scope.send`, which goes out now. */
  readonly children: readonly OutgoingCall[];
}

/** The call has failed for good. */
export interface Fail {
  readonly action: 'fail';
  readonly error: ErrorRecord;
  /** A declared fault's data in its wire form, whole. The error record holds it only if it is small. */
  readonly data?: unknown;
  readonly argTypes?: string[] | undefined;
  readonly attempts: number;
  /** False for a request, whose failure goes to its caller instead. */
  readonly park: boolean;
  /** For a workflow: what its last run has to say about its steps. */
  readonly steps?: StepChanges | undefined;
}

/** The call goes back on a queue, as a new message. */
export interface Requeue {
  readonly action: 'requeue';
  readonly reason: 'retry' | 'outage' | 'unknown_method' | 'not_due' | 'redelivered' | 'returned' | 'busy';
  readonly lane: Lane;
  readonly metadata: DeliveryMetadata;
  readonly notBefore?: number | undefined;
  readonly error?: ErrorRecord | undefined;
}

/** All that a workflow waits for is pending. It is kept as rows until one of those things ends. */
export interface Suspend {
  readonly action: 'suspend';
  readonly steps: StepChanges;
  /** The first of its sleeps, timeouts and deadline, if it has any. */
  readonly wakeAt: number | undefined;
  /** Milliseconds by which a child's end may be noticed late while other children are still to end. */
  readonly gather: number;
}

/** The message is not needed: the call has ended as `stored` says, or else the ledger will publish it in its turn. */
export interface Drop {
  readonly action: 'drop';
  readonly stored: string | undefined;
}

/** Why the ledger did not let an attempt start, or did not accept its end. */
export type Overruled =
  /** The call has ended already. `stored` is its stored outcome. */
  | { readonly kind: 'ended'; readonly stored: string }
  /** The message is a copy from before the call's last failure, whose retry is due at `until`. */
  | { readonly kind: 'stale'; readonly attempts: number; readonly until: number | undefined }
  /** Another attempt has the call. */
  | { readonly kind: 'busy' }
  /** Its service is paused. */
  | { readonly kind: 'paused' }
  /** The ledger has taken the call over, and will publish it when its turn comes. */
  | { readonly kind: 'deferred' }
  /** The message's id or idempotency key belongs to another call. */
  | { readonly kind: 'conflict' };

/** One attempt's right to end a call. What makes it exclusive stays inside the ledger: see `state-machine.ts`. */
export interface Claim {
  readonly kind: 'claimed';
  /** An earlier attempt began, and never said how it ended. */
  readonly interrupted: boolean;
  /** No attempt has begun before, so no step is recorded. */
  readonly isFirst: boolean;
}

export const CONFLICT_REASON =
  'its id or idempotency key belongs to a call with other arguments. Use a new one for a new call.';
