import { CallError } from '../../call/errors.js';
import { closedError, fileFailure, nameFailure, unavailable } from './failures.js';
import type { Outcome, Transactor, Work } from './transactor.js';

export interface WriteOptions {
  /** Whether the commit must be synced to disk before the write resolves. */
  readonly durable: boolean;
  /** Milliseconds for which it is retried while the file refuses it. The default is `sendTimeout`. */
  readonly timeout?: number | undefined;
  /** Withdraws it, with `cancelled`, unless it may have been written. */
  readonly signal?: AbortSignal | undefined;
  /** Runs after the transaction's other writes, and so sees them. */
  readonly last?: boolean | undefined;
}

interface Write extends Work {
  readonly deadline: number;
  readonly last: boolean;
  readonly resolve: (value: never) => void;
  readonly reject: (error: unknown) => void;
  done: boolean;
  doubtful: boolean;
  forgetSignal: (() => void) | undefined;
}

/** Bounds the time for which one transaction holds the event loop and the lock. */
const MAX_BATCH = 4096;
/** Refused transactions in one round of looking for the writes that the file does take. */
const MAX_REFUSALS = 32;
/** A lock that is held for less than this is another process's ordinary commit. */
const ORDINARY_LOCK_MS = 1000;
/** Another process's small commit is over sooner than the shortest timer. */
const BRIEF_LOCK_MS = 0.5;
const MAX_RETRY_MS = 50;

/** Gathers the writes of one tick into one transaction, and retries without blocking while the file refuses them. */
export class GroupCommit {
  readonly #path: string;
  readonly #timeout: number;
  #transactor: Transactor | undefined;
  #writes: Write[] = [];
  #scheduled = false;
  #stall: { readonly since: number; error: unknown } | undefined;
  #refusalsLeft = 0;
  #closed: CallError | undefined;
  #onDrained: (() => void) | undefined;

  constructor(path: string, timeout: number) {
    this.#path = path;
    this.#timeout = timeout;
  }

  get pending(): number {
    return this.#writes.length;
  }

  /** Why writes are not getting through, if they are not. */
  get trouble(): CallError | undefined {
    if (!this.#stall) return undefined;
    const { since, error } = this.#stall;
    const ordinary = fileFailure(error)?.kind === 'locked' && performance.now() - since < ORDINARY_LOCK_MS;
    return ordinary ? undefined : nameFailure(this.#path, error);
  }

  /** Until this is called, writes wait. */
  start(transactor: Transactor): void {
    this.#transactor = transactor;
    this.#stall = undefined;
  }

  /** Records why the file cannot be written just now. */
  stalled(error: unknown): void {
    this.#stall ??= { since: performance.now(), error };
    this.#stall.error = error;
  }

  write<T>(work: () => T, { durable, timeout = this.#timeout, signal, last = false }: WriteOptions): Promise<T> {
    if (this.#closed) return Promise.reject(this.#closed);
    return new Promise<T>((resolve, reject) => {
      const deadline = performance.now() + timeout;
      const write: Write = {
        work,
        durable,
        deadline,
        last,
        resolve,
        reject,
        done: false,
        doubtful: false,
        forgetSignal: undefined,
      };
      if (signal) withdrawOnAbort(write, signal);
      this.#writes.push(write);
      this.#schedule(0);
    });
  }

  /** Rejects every write, now and from now on. */
  fail(error: CallError): void {
    this.#closed = error;
    for (const write of this.#writes) finish(write, { error });
  }

  /** Takes no more writes, and resolves when each earlier one is committed or has run out of time. Call it once. */
  async close(): Promise<void> {
    this.#closed = closedError(this.#path);
    if (!this.#transactor) this.fail(this.#closed);
    if (this.#writes.length > 0) await new Promise<void>((resolve) => (this.#onDrained = resolve));
  }

  #schedule(delay: number): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    if (delay === 0) setImmediate(this.#flush);
    else setTimeout(this.#flush, delay);
  }

  readonly #flush = (): void => {
    const batch = this.#writes.slice(0, MAX_BATCH).filter(({ done }) => !done);
    batch.sort((a, b) => Number(a.last) - Number(b.last));
    this.#refusalsLeft = MAX_REFUSALS;
    const through = batch.length === 0 || (this.#transactor !== undefined && this.#commit(this.#transactor, batch));
    if (!through) this.#expire();
    else if (batch.length > 0) this.#stall = undefined;
    this.#writes = this.#writes.filter(({ done }) => !done);
    this.#scheduled = false;
    if (this.#writes.length > 0) this.#schedule(through ? 0 : this.#retryDelay());
    else this.#onDrained?.();
  };

  /** Whether all of it got through. A refused batch is halved, so that a write that cannot fit holds up no other. */
  #commit(transactor: Transactor, batch: readonly Write[]): boolean {
    const result = transactor.run(batch);
    if (Array.isArray(result)) {
      batch.forEach((write, index) => {
        finish(write, result[index] as Outcome);
      });
      return true;
    }
    this.stalled(result.error);
    if (result.doubtful) for (const write of batch) write.doubtful = true;
    if (batch.length === 1 || fileFailure(result.error)?.kind === 'locked' || --this.#refusalsLeft <= 0) return false;
    const half = batch.length >> 1;
    const first = this.#commit(transactor, batch.slice(0, half));
    return this.#commit(transactor, batch.slice(half)) && first;
  }

  #retryDelay(): number {
    if (!this.#stall) return 1;
    if (fileFailure(this.#stall.error)?.kind !== 'locked') return MAX_RETRY_MS;
    const waited = performance.now() - this.#stall.since;
    return waited < BRIEF_LOCK_MS ? 0 : Math.min(MAX_RETRY_MS, 1 + Math.floor(waited / 100));
  }

  #expire(): void {
    const now = performance.now();
    const late = this.#writes.filter(({ deadline }) => deadline <= now);
    if (late.length === 0) return;
    const error = this.#stall
      ? nameFailure(this.#path, this.#stall.error)
      : unavailable(this.#path, 'was not open in time. Try again, or raise sendTimeout.');
    const doubt = new CallError('outcome_unknown', `${error.message} The write may have been stored.`, {
      cause: error.cause,
    });
    for (const write of late) finish(write, { error: write.doubtful ? doubt : error });
  }
}

function finish(write: Write, outcome: Outcome): void {
  if (write.done) return;
  write.done = true;
  write.forgetSignal?.();
  if ('value' in outcome) write.resolve(outcome.value as never);
  else write.reject(outcome.error);
}

function withdrawOnAbort(write: Write, signal: AbortSignal): void {
  const withdraw = (): void => {
    if (write.doubtful) return;
    const message = 'The call was cancelled before it was stored, and will not run.';
    finish(write, { error: new CallError('cancelled', message, { cause: signal.reason }) });
  };
  if (signal.aborted) {
    withdraw();
    return;
  }
  signal.addEventListener('abort', withdraw);
  write.forgetSignal = () => {
    signal.removeEventListener('abort', withdraw);
  };
}
