import type { ErrorRecord } from '../../call/error-record.js';
import { CallError, type ErrorCode } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import type { Lane, Trail } from '../../transport/transport.js';
import { recordedMarks } from '../../wire/redaction/marks.js';
import type { HeldCall } from './held-call.js';
import { failed, type Failure, type Success } from './outcome.js';
import { backoff, type RetryPolicy } from '../define/retry.js';

/** The call has ended in failure: it is parked, or answered if it is a request. */
export interface Ended {
  readonly kind: 'failed';
  readonly error: ErrorRecord;
  readonly data?: unknown;
  readonly attempts: number;
  readonly argTypes?: string[] | undefined;
}

/** The call goes back on a queue. */
export interface Again {
  readonly kind: 'again';
  readonly why: 'retry' | 'outage' | 'unknown' | 'early' | 'redelivered' | 'returned' | 'busy';
  readonly lane: Lane;
  readonly trail: Trail;
  readonly notBefore?: number | undefined;
  readonly error?: ErrorRecord | undefined;
}

/** The ledger has the matter in hand: the call has ended as `outcome` says, or will be published in its turn. */
export interface Settled {
  readonly kind: 'settled';
  readonly outcome: string | undefined;
}

/** What becomes of a call that a worker holds. Every such decision is made in this file. */
export type Fate = ((Success | Ended | Again) & { recorded?: boolean; unrecordable?: boolean }) | Settled;

/**
 * A crash charges every call that the worker held, so a strike or two mean nothing: the call just goes again, ahead of
 * the backlog. With three it is a suspect, and runs alone. Two more are then its own doing.
 */
const SUSPECT_STRIKES = 3;
const DEATHS_ALONE = 2;
const UNKNOWN_METHOD_PATIENCE = 600_000;

/** Ends a call without spending an attempt on it. */
export function refuse(held: HeldCall, code: ErrorCode, reason: string): Ended {
  const { error } = failed(new CallError(code, `${held.name}: ${reason}`));
  return { kind: 'failed', error: marked(held, error), attempts: held.delivery.trail.attempts };
}

/** The fate of a call whose last holder never settled it. */
export function afterRedelivery(held: HeldCall, idempotent: boolean): Fate {
  // A request with a key may still be running, and must keep the key. Its claim in the ledger will tell.
  if (held.once && !idempotent && held.descriptor.key === undefined) {
    return mayHaveRun(held, 'its worker died or lost the broker');
  }
  // Only a death may bring a suspect nearer to being parked.
  if (held.lane === 'suspect' && held.delivery.afterOutage) return { ...giveBack(held), why: 'redelivered' };
  const trail = { ...held.delivery.trail, strikes: held.delivery.trail.strikes + 1 };
  if (trail.strikes >= SUSPECT_STRIKES + DEATHS_ALONE) {
    const reason = `the worker died ${trail.strikes} times with it, in the end running it alone. Mend the cause, then replay it.`;
    return refuse(held, 'crashed', reason);
  }
  return { kind: 'again', why: 'redelivered', lane: trail.strikes >= SUSPECT_STRIKES ? 'suspect' : 'high', trail };
}

/** Whether one more death would park the call. */
export function isOnLastStrike(held: HeldCall): boolean {
  return held.delivery.trail.strikes + 1 >= SUSPECT_STRIKES + DEATHS_ALONE;
}

/** The fate of a call that may not start now, if it may not. */
export function beforeStart(held: HeldCall, now: number): Fate | undefined {
  const { deadline, notBefore } = held.descriptor;
  if (held.deadline !== undefined && now >= held.deadline) {
    return refuse(held, 'deadline_exceeded', `its deadline, ${deadline ?? ''}, passed before it could start.`);
  }
  const due = notBefore === undefined ? now : Date.parse(notBefore);
  if (due - now > LIMITS.delay) return refuse(held, 'too_large', 'the delay is more than a year. Use a schedule.');
  return due > now ? { ...giveBack(held), why: 'early', notBefore: due } : undefined;
}

/** The fate of a call that could not be resolved, or whose target lacks the method. */
export function afterRefusal(held: HeldCall, refusal: ErrorRecord, now: number): Fate {
  const error = marked(held, refusal);
  const { attempts, unknownSince = now } = held.delivery.trail;
  const waited = now - unknownSince;
  if (error.code !== 'unknown_method' || held.isRequest || waited >= UNKNOWN_METHOD_PATIENCE) {
    return { kind: 'failed', error, attempts };
  }
  // A newer worker may be rolling out.
  const notBefore = now + Math.min(Math.max(waited / 4, 250), 30_000);
  return {
    kind: 'again',
    why: 'unknown',
    lane: homeLane(held),
    trail: { attempts, strikes: 0, unknownSince },
    notBefore,
    error,
  };
}

/** Whether a failure may pass with time, as against one that the same call would meet again. */
export function isTransient({ error, advice, thrown }: Failure, retry: RetryPolicy): boolean {
  if (error.code !== 'target_failed' || advice === 'never') return false;
  try {
    return advice !== undefined || !retry.when || retry.when(thrown);
  } catch {
    // A rule that throws has not said that the call is hopeless.
    return true;
  }
}

export interface Circumstances {
  readonly transient: boolean;
  /** The breaker has put the failure down to an outage. */
  readonly excused: boolean;
  readonly now: number;
  /** From 0 to 1. */
  readonly random: number;
}

/** The fate of a call whose attempt failed. */
export function afterFailure(held: HeldCall, failure: Failure, retry: RetryPolicy, given: Circumstances): Fate {
  const { data, advice, argTypes } = failure;
  const error = marked(held, failure.error);
  if (error.code === 'unknown_method') return afterRefusal(held, error, given.now);
  const spent = held.delivery.trail.attempts;
  if (held.once || !given.transient || (!given.excused && spent + 1 >= retry.attempts)) {
    return { kind: 'failed', error, data, argTypes, attempts: spent + 1 };
  }

  const attempts = given.excused ? spent : spent + 1;
  const wait = typeof advice === 'number' ? advice : given.excused ? 0 : backoff(retry, attempts, given.random);
  const notBefore = given.now + wait;
  if (held.deadline !== undefined && notBefore >= held.deadline) {
    const message = `${error.message.replace(/\.$/, '')}. Its deadline leaves no time for another attempt.`;
    return { kind: 'failed', error: { ...error, code: 'deadline_exceeded', message }, attempts };
  }
  const why = given.excused ? 'outage' : 'retry';
  return { kind: 'again', why, lane: homeLane(held), trail: { attempts, strikes: 0 }, notBefore, error };
}

/** The fate of a call that the worker's shutdown cut short. */
export function afterStop(held: HeldCall, idempotent: boolean): Fate {
  if (!held.once || idempotent) return giveBack(held);
  return { ...mayHaveRun(held, 'its worker was stopped'), attempts: held.delivery.trail.attempts + 1 };
}

/** The fate of a call whose earlier attempt began and was never heard of again, unless it may simply run. */
export function afterInterruption(held: HeldCall, idempotent: boolean): Fate | undefined {
  return held.once && !idempotent ? mayHaveRun(held, 'its worker died') : undefined;
}

/** The fate of a copy of a call that another attempt has. It is kept, in case that one's message is this very one. */
export function afterBusy(held: HeldCall, now: number): Again {
  return { ...giveBack(held, now + 1000), why: 'busy' };
}

/** The fate of a copy from before the call's last failure. It may be the only one, so it becomes the retry. */
export function afterStale(held: HeldCall, attempts: number, notBefore: number | undefined): Again {
  return { kind: 'again', why: 'early', lane: homeLane(held), trail: { attempts, strikes: 0 }, notBefore };
}

/** Returns a call on purpose. It is published anew, so that only accidents look like crashes. */
export function giveBack(held: HeldCall, notBefore?: number): Again {
  const lane = held.lane === 'normal' ? homeLane(held) : held.lane;
  return { kind: 'again', why: 'returned', lane, trail: held.delivery.trail, notBefore };
}

/** The record says which arguments are sensitive, since whoever reads it may lack the contract. */
function marked({ descriptor }: HeldCall, error: ErrorRecord): ErrorRecord {
  return { ...error, ...recordedMarks(descriptor) };
}

function mayHaveRun(held: HeldCall, cause: string): Ended {
  const remedy = 'Check before you repeat it, or declare the method idempotent.';
  return refuse(held, 'outcome_unknown', `${cause} before the reply, and it may have run. ${remedy}`);
}

function homeLane(held: HeldCall): Lane {
  return held.descriptor.priority ?? 'normal';
}
