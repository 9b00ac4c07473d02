import type { ErrorRecord } from '../../call/error-record.js';
import { truncate } from '../../util/text.js';
import { stringifyJson } from '../../wire/codec/json.js';
import { AWAITS_KEY, type Seq, type State } from '../sql/tables.js';

/** One attempt's claim on a call. */
export interface Claim {
  readonly worker: string;
  /** No two attempts at one call have the same. */
  readonly token: number;
  /** The call's row, once the attempt has begun. */
  readonly seq?: Seq | undefined;
}

export interface Succeeded {
  readonly kind: 'succeeded';
  /** JSON text. */
  readonly result: string | undefined;
  readonly argTypes?: string[] | undefined;
}

export interface Failed {
  readonly kind: 'failed';
  readonly error: ErrorRecord;
  readonly data?: unknown;
  readonly argTypes?: string[] | undefined;
  readonly attempts: number;
  readonly park: boolean;
}

export interface Postponed {
  readonly kind: 'postponed';
  readonly error: ErrorRecord | undefined;
  readonly attempts: number;
  readonly until: number | undefined;
}

/** How an attempt, or a call that never started, came out. */
export type Ending = Succeeded | Failed | Postponed;

/** One attempt, as it is stored. */
export interface Try {
  attempt: number;
  startedAt: number;
  endedAt?: number;
  error?: Pick<ErrorRecord, 'code' | 'message' | 'name'>;
}

/** The first attempt and the latest ones are kept. */
const MOST_TRIES = 50;

export function hasEnded(state: State): boolean {
  return state.ended_at !== null;
}

export function isClaimedBy(state: State, claim: Claim | undefined): boolean {
  return state.worker === claim?.worker && state.token === claim.token;
}

export function begin(state: State, claim: Claim, attempt: number, now: number): void {
  if (isClaimedBy(state, claim)) return;
  const tries = triesOf(state);
  if (tries.push({ attempt, startedAt: now }) > MOST_TRIES) tries.splice(1, 1);
  state.history = JSON.stringify(tries);
  state.status = 'running';
  state.attempts = Math.max(state.attempts, attempt);
  state.worker = claim.worker;
  state.token = claim.token;
  state.exposed = 1;
  state.due_at = null;
}

/** The point of no return: either this attempt may close, or a cancellation or another attempt came first. */
export function beginClosing(state: State, claim: Claim): boolean {
  if (state.status !== 'running' || !isClaimedBy(state, claim)) return false;
  state.closing = 1;
  return true;
}

/** Returns whether the ending stands. If not, the call had ended otherwise, or is another attempt's. */
export function end(state: State, ending: Ending, claim: Claim | undefined, now: number): boolean {
  const own = isClaimedBy(state, claim);
  // What an attempt has committed is a fact, whatever a stray copy of the call met meanwhile.
  const stands =
    ending.kind === 'succeeded'
      ? state.status !== 'succeeded' && state.status !== 'cancelled'
      : !hasEnded(state) && (own || !claim);
  if (own) noteEnd(state, ending.kind === 'succeeded' ? undefined : ending.error, now);
  if (!stands) {
    if (own && hasEnded(state)) letGo(state);
    return false;
  }

  if (ending.kind === 'postponed') {
    state.worker = state.token = null;
    state.status = ending.attempts > 0 || ending.error ? 'retrying' : 'queued';
    state.attempts = ending.attempts;
    state.due_at = ending.until ?? now;
    if (ending.error) state.outcome = JSON.stringify({ error: ending.error });
    return true;
  }
  if (ending.kind === 'succeeded') {
    state.outcome = successOf(ending);
    state.status = 'succeeded';
  } else {
    const { error, data = error.data, argTypes } = ending;
    state.outcome = stringifyJson({ argTypes, error: { ...error, data } });
    state.status = error.code === 'deadline_exceeded' ? 'expired' : 'failed';
    state.attempts = Math.max(state.attempts, ending.attempts);
  }
  state.parked = ending.kind === 'failed' && ending.park ? 1 : 0;
  state.ended_at = now;
  letGo(state);
  return true;
}

/** Returns whether the call is cancelled. A running one keeps its key until its attempt has stopped. */
export function cancel(state: State, now: number): boolean {
  if (hasEnded(state) || state.closing === 1) return state.status === 'cancelled';
  if (state.status !== 'running') {
    state.due_at = state.turn === AWAITS_KEY ? null : (state.due_at ?? now);
    state.turn = null;
  }
  state.outcome = JSON.stringify({ error: { code: 'cancelled', message: 'The call was cancelled.' } });
  state.status = 'cancelled';
  state.ended_at = now;
  state.exposed = 1;
  return true;
}

/**
 * A call that is cancelled while its message is in a queue keeps a due time until a worker has dropped that message.
 * Until then it is not pruned, since the message would otherwise be taken for a call that the ledger has lost.
 */
export function awaitsCancelledMessage(state: State): boolean {
  return state.status === 'cancelled' && state.due_at !== null;
}

/** A parked call starts afresh. With a key it waits for the call that has it, and goes ahead of the others. */
export function replay(state: State, hasKey: boolean): void {
  Object.assign(state, { status: 'queued', attempts: 0, parked: 0, closing: 0, exposed: 1 } satisfies Partial<State>);
  state.due_at = state.ended_at = state.outcome = state.progress = null;
  state.turn = hasKey ? AWAITS_KEY : null;
}

/** Gives up the call's claim and its key. */
export function letGo(state: State): void {
  state.worker = state.token = state.turn = state.due_at = null;
}

/** The stored outcome of a success. */
export function successOf({ result, argTypes }: Succeeded): string {
  const types = argTypes ? `"argTypes":${JSON.stringify(argTypes)},` : '';
  return `{${types}"ok":true${result === undefined ? '' : `,"result":${result}`}}`;
}

/** The history of a call whose first attempt begins now. */
export function firstTry(now: number): string {
  return JSON.stringify([{ attempt: 1, startedAt: now } satisfies Try]);
}

export function triesOf(state: Pick<State, 'history'>): Try[] {
  return state.history === null ? [] : (JSON.parse(state.history) as Try[]);
}

function noteEnd(state: State, error: ErrorRecord | undefined, now: number): void {
  const tries = triesOf(state);
  const last = tries.at(-1);
  if (!last) return;
  last.endedAt = now;
  if (error) last.error = { code: error.code, name: error.name, message: truncate(error.message, 500) };
  state.history = JSON.stringify(tries);
}
