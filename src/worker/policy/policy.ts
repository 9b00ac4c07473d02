import { recordError, type ErrorRecord } from '../../call/error-record.js';
import { CallError, type ErrorCode } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import { ledgerFeatureOf } from '../../client/send/builder.js';
import { CONFLICT_REASON, type Disposition, type Fail, type Requeue } from '../../ledger/disposition.js';
import { ledgerIdOf } from '../../ledger/placement.js';
import type { Lane } from '../../transport/transport.js';
import { methodsOf } from '../../wire/catalog.js';
import { hasTypes } from '../../wire/overloads/type-names.js';
import { recordedMarks } from '../../wire/redaction/marks.js';
import { backoff, type RetryPolicy } from '../define/retry.js';
import { MissingMethod } from '../define/target.js';
import type { Breaker } from './breaker.js';
import type { HeldCall } from './held-call.js';
import type { Failed, FinalDisposition, Outcome } from './outcome.js';

/* Whether a call may start, and what to do about whatever happens to it. Every such decision is made in this file. */

/**
 * A crash counts against every call that the worker held, so one or two mean nothing: the call goes again, ahead of the
 * backlog. After three it is a suspect, and runs alone. Two more crashes are then its own doing.
 */
const SUSPECT_CRASHES = 3;
const MAX_CRASHES = SUSPECT_CRASHES + 2;
const UNKNOWN_METHOD_PATIENCE_MS = 600_000;
const BUSY_RETRY_MS = 1000;
const IGNORED: Disposition = { action: 'complete', result: undefined, argTypes: undefined, children: [] };

/** What decides about the end of an attempt. */
export interface AttemptRules {
  readonly retry: RetryPolicy;
  /** It is told of each attempt's end, and says whether a failure is due to an outage of the target. */
  readonly breaker: Breaker | undefined;
  /** From 0 to 1, for the jitter of a retry. */
  readonly random: () => number;
}

/** Why a call that has just been delivered may not start, if it may not. None of the user's code is run to find out. */
export function screen(call: HeldCall, ledgerId: string | undefined, now: number): Outcome | undefined {
  const { descriptor } = call;
  if (descriptor.ledger !== undefined && ledgerIdOf(descriptor) !== ledgerId) {
    const where = ledgerId === undefined ? '' : ', with the store that the worker has now, which is where it is parked';
    const remedy = `Give the worker the producer's CALLBUS_STORE. Then replay it${where}.`;
    return refused(call, 'needs_store', `it is recorded in a ledger that this worker does not have. ${remedy}`);
  }
  const feature = ledgerId === undefined ? ledgerFeatureOf(descriptor) : undefined;
  if (feature === undefined) return checkTiming(call, now);
  return refused(call, 'needs_store', `its "${feature}" needs the ledger. Set CALLBUS_STORE, then replay it.`);
}

/** Why a call may not start at this time, if it may not. It is asked again after every wait. */
export function checkTiming(call: HeldCall, now: number): Outcome | undefined {
  const { deadline, notBefore } = call.descriptor;
  if (call.hold?.describesUndos) return undefined;
  if (call.deadline !== undefined && now >= call.deadline) {
    return refused(call, 'deadline_exceeded', `its deadline, ${deadline ?? ''}, passed before it could start.`);
  }
  // The ledger's queue keeps the due time itself, and may have moved it.
  const due = notBefore === undefined || call.hold ? now : Date.parse(notBefore);
  if (due - now > LIMITS.delay) return refused(call, 'too_large', 'the delay is more than a year. Use a schedule.');
  return due > now ? { kind: 'not_due', until: due } : undefined;
}

/** Whether a call may run although an earlier attempt may have. A sent call always may: delivery is at least once. */
export function mayRunAgain(call: HeldCall): boolean {
  if (!call.once || call.hold?.describesUndos) return true;
  // The arguments are not read to find the overload, since the contract's own code may be what crashes.
  const overloads = (call.contract && methodsOf(call.contract).get(call.descriptor.method)) ?? [];
  const meant = overloads.filter((codec) => hasTypes(codec, call.descriptor.argTypes ?? ['']));
  const candidates = meant.length > 0 ? meant : overloads;
  return call.idempotent ?? (candidates.length > 0 && candidates.every(({ signature }) => signature.idempotent));
}

/** Whether one more crash would park the call. */
export function isOnLastChance(call: HeldCall): boolean {
  return call.delivery.metadata.crashes + 1 >= MAX_CRASHES;
}

/** What to do about what happened. `rules` are needed only if an attempt was made. */
export function decide(call: HeldCall, outcome: Outcome, now: number, rules?: AttemptRules): FinalDisposition {
  switch (outcome.kind) {
    case 'succeeded':
      rules?.breaker?.succeeded();
      return { action: 'complete', result: outcome.result, argTypes: outcome.argTypes, children: outcome.children };
    case 'failed':
      return afterFailure(call, outcome, now, rules as AttemptRules);
    case 'suspended':
      return { action: 'suspend', steps: outcome.steps, wakeAt: outcome.wakeAt, gather: outcome.gather };
    case 'refused':
      return afterRefusal(call, outcome.error, now);
    case 'unheard':
      return afterUnheard(call, now);
    case 'redelivered':
      return afterRedelivery(call);
    case 'decided':
      return outcome.disposition;
    case 'not_due':
      return requeue(call, 'not_due', outcome.until);
    case 'declined':
      return requeue(call, 'returned', outcome.until);
    case 'lost':
    case 'paused':
      return requeue(call, 'returned');
    case 'stopped':
      return mayRunAgain(call)
        ? requeue(call, 'returned')
        : { ...mayHaveRun(call, 'its worker was stopped'), attempts: call.attempt };
    case 'interrupted':
      return mayHaveRun(call, 'its worker died');
    case 'unrecordable':
      return call.claim
        ? {
            ...fail(call, 'outcome_unknown', `it ran, but its outcome could not be recorded. ${outcome.reason}`),
            attempts: call.attempt,
          }
        : fail(call, 'unavailable', `it did not run, since it could not be recorded. ${outcome.reason}`);
    case 'ended':
      return { action: 'drop', stored: outcome.stored };
    case 'deferred':
      return { action: 'drop', stored: undefined };
    case 'busy':
      // This copy is kept, because it may be the redelivery of the very message that the other attempt has lost.
      return requeue(call, 'busy', now + BUSY_RETRY_MS);
    case 'stale':
      // The retry's own message may never have been stored, so this copy becomes one.
      return {
        ...requeue(call, 'not_due', outcome.until),
        lane: homeLane(call),
        metadata: { attempts: outcome.attempts, crashes: 0 },
      };
    case 'conflict':
      return fail(call, 'conflict', CONFLICT_REASON);
  }
}

/** Whether a failure may pass with time, as against one that the same call would meet again. */
export function isTransient({ error, advice, thrown }: Failed, retry: RetryPolicy): boolean {
  if (error.code !== 'target_failed' || advice === 'never') return false;
  try {
    return advice !== undefined || !retry.when || retry.when(thrown);
  } catch {
    // A rule that throws has not said that the call is hopeless.
    return true;
  }
}

function afterFailure(
  call: HeldCall,
  failure: Failed,
  now: number,
  { retry, breaker, random }: AttemptRules,
): Disposition {
  const { data, advice, argTypes, steps } = failure;
  const transient = isTransient(failure, retry);
  // A lasting failure shows that the target answers. A cancellation shows nothing about it.
  if (!transient && failure.error.code !== 'cancelled') breaker?.succeeded();
  const isOutage = transient && breaker?.failed(now) === true;
  if (failure.error.code === 'unknown_method') {
    // If a subscriber's factory has made an object that lacks the method, that subscriber does not listen to it.
    const isUnheard =
      call.subscriber !== undefined && failure.thrown instanceof MissingMethod && failure.thrown.hasTarget;
    return isUnheard && !hasBegunWorkflow(call) ? IGNORED : afterRefusal(call, failure.error, now);
  }

  const error = withMarks(call, failure.error);
  const park = !call.isRequest;
  const describesUndos = call.hold?.describesUndos === true;
  if ((call.once && !describesUndos) || !transient || (!isOutage && call.attempt >= retry.attempts)) {
    return { action: 'fail', error, data, argTypes, attempts: call.attempt, park, steps };
  }
  const attempts = isOutage ? call.attempt - 1 : call.attempt;
  const notBefore = now + (typeof advice === 'number' ? advice : isOutage ? 0 : backoff(retry, attempts, random()));
  if (call.deadline !== undefined && notBefore >= call.deadline && !describesUndos) {
    const message = `${error.message.replace(/\.$/, '')}. Its deadline leaves no time for another attempt.`;
    return { action: 'fail', error: { ...error, code: 'deadline_exceeded', message }, attempts, park, steps };
  }
  const reason = isOutage ? 'outage' : 'retry';
  return { action: 'requeue', reason, lane: homeLane(call), metadata: { attempts, crashes: 0 }, notBefore, error };
}

/** A call for a method that this worker lacks is offered again for a while, since a newer worker may be rolling out. */
function afterRefusal(call: HeldCall, refusal: ErrorRecord, now: number): Disposition {
  const error = withMarks(call, refusal);
  const { attempts, unknownSince = now } = call.delivery.metadata;
  const waited = now - unknownSince;
  if (error.code !== 'unknown_method' || call.isRequest || waited >= UNKNOWN_METHOD_PATIENCE_MS) {
    return { action: 'fail', error, attempts, park: !call.isRequest };
  }
  const notBefore = now + Math.min(Math.max(waited / 4, 250), 30_000);
  const metadata = { attempts, crashes: 0, unknownSince };
  return { action: 'requeue', reason: 'unknown_method', lane: homeLane(call), metadata, notBefore, error };
}

/**
 * The broker gives a subscriber every event of its interface, so one that it does not listen to is passed over. The ledger
 * gives it only those that its subscription lists, so a newer worker has the method, and is waited for as for any call.
 */
function afterUnheard(call: HeldCall, now: number): Disposition {
  if (call.descriptor.ledger === undefined && !hasBegunWorkflow(call)) return IGNORED;
  const offered = afterRefusal(
    call,
    refused(call, 'unknown_method', "this worker's subscriber does not listen to it.").error,
    now,
  );
  return offered.action === 'requeue' || hasBegunWorkflow(call) ? offered : IGNORED;
}

/** A workflow that is half done must never pass for an event that nobody wanted. */
function hasBegunWorkflow({ hold }: HeldCall): boolean {
  return hold !== undefined && (hold.resumes || hold.describesUndos);
}

function afterRedelivery(call: HeldCall): Disposition {
  // A request with a key may still be running elsewhere, and must then keep its key. It goes again, and its claim decides.
  if (!mayRunAgain(call) && call.descriptor.key === undefined)
    return mayHaveRun(call, 'its worker died or lost the broker');
  // Just after an outage, a redelivery says nothing about a suspect.
  if (call.lane === 'suspect' && call.delivery.afterOutage) return requeue(call, 'redelivered');
  const crashes = call.delivery.metadata.crashes + 1;
  if (crashes >= MAX_CRASHES) {
    return fail(
      call,
      'crashed',
      `the worker died ${crashes} times with it, in the end running it alone. Mend the cause, then replay it.`,
    );
  }
  const lane = crashes >= SUSPECT_CRASHES ? 'suspect' : 'high';
  return { action: 'requeue', reason: 'redelivered', lane, metadata: { ...call.delivery.metadata, crashes } };
}

/** Puts a call back with no attempt spent. It is published anew, so that a redelivery always means an accident. */
function requeue(call: HeldCall, reason: Requeue['reason'], notBefore?: number): Requeue {
  const lane = call.lane === 'normal' ? homeLane(call) : call.lane;
  return { action: 'requeue', reason, lane, metadata: call.delivery.metadata, notBefore };
}

/** Ends a call without spending an attempt on it. */
function fail(call: HeldCall, code: ErrorCode, reason: string): Fail {
  const error = withMarks(call, refused(call, code, reason).error);
  return { action: 'fail', error, attempts: call.attempt - 1, park: !call.isRequest };
}

function mayHaveRun(call: HeldCall, cause: string): Fail {
  const remedy = 'Check before you repeat it, or declare the method idempotent.';
  return fail(call, 'outcome_unknown', `${cause} before the reply, and it may have run. ${remedy}`);
}

function refused(call: HeldCall, code: ErrorCode, reason: string): Outcome & { kind: 'refused' } {
  return { kind: 'refused', error: recordError(new CallError(code, `${call.name}: ${reason}`)) };
}

/** The record says which arguments are sensitive, since whoever reads it may lack the contract. */
function withMarks({ descriptor }: HeldCall, error: ErrorRecord): ErrorRecord {
  return { ...error, ...recordedMarks(descriptor) };
}

function homeLane(call: HeldCall): Lane {
  return call.descriptor.priority ?? 'normal';
}
