import { recordError, type ErrorRecord } from '../../call/error-record.js';
import type { CallError } from '../../call/errors.js';
import type { Complete, Disposition, Fail, Overruled, Suspend } from '../../ledger/disposition.js';
import type { RetryAdvice } from '../define/retry.js';

/** What happened to a call that this worker holds. The policy turns it into a `Disposition`. */
export type Outcome =
  | Succeeded
  | Failed
  | Suspended
  /** It cannot be run as it is, so no attempt was made. */
  | { readonly kind: 'refused'; readonly error: ErrorRecord }
  /** It is an event whose method this worker's subscriber does not have. */
  | { readonly kind: 'unheard' }
  | { readonly kind: 'not_due'; readonly until: number }
  /** This worker takes no such call right now, as when it is stopping or its breaker is open. */
  | { readonly kind: 'declined'; readonly until?: number | undefined }
  /** Its delivery was lost before it could start, and the broker will deliver it again. */
  | { readonly kind: 'lost' }
  /** The broker says that its last holder never settled it. */
  | { readonly kind: 'redelivered' }
  /** What to do is settled already: by the ledger's objection, or by this worker before it lost the call's last delivery. */
  | { readonly kind: 'decided'; readonly disposition: FinalDisposition }
  /** The ledger says that an earlier attempt began and never ended. */
  | { readonly kind: 'interrupted' }
  /** The worker's shutdown cut its attempt short, which is no fault of the call. */
  | { readonly kind: 'stopped' }
  /** The ledger's database keeps refusing to record it. */
  | { readonly kind: 'unrecordable'; readonly reason: string }
  | Overruled;

export interface Succeeded extends Omit<Complete, 'action'> {
  readonly kind: 'succeeded';
}

export interface Suspended extends Omit<Suspend, 'action'> {
  readonly kind: 'suspended';
}

export interface Failed extends Pick<Fail, 'error' | 'data' | 'argTypes' | 'steps'> {
  readonly kind: 'failed';
  /** What the service threw, without any advice around it. */
  readonly thrown: unknown;
  /** What `permanent` or `retryAfter` asked for. */
  readonly advice?: RetryAdvice['wait'] | undefined;
}

/** A disposition, and whether the ledger has dealt with it: by recording it, or by refusing to for good. */
export type FinalDisposition = Disposition & { readonly ledger?: 'recorded' | 'refused' };

export const DECLINED: Outcome = { kind: 'declined' };

/** A failure that callbus itself has named. */
export function failedWith(error: CallError): Failed {
  return { kind: 'failed', error: recordError(error), thrown: error };
}
