import { CallError } from '../../call/errors.js';
import { Batcher } from '../batcher.js';
import { Blocked } from '../database.js';
import { closedError, fileFailure, nameFailure, unavailable } from './failures.js';
import type { Transactor, Write } from './transactor.js';

export interface WriteOptions {
  /** Whether the commit must be synced to disk before the write resolves. */
  readonly durable: boolean;
  /** Milliseconds for which it is retried while the file refuses it. The default is `sendTimeout`. */
  readonly timeout?: number | undefined;
  /** Withdraws it, with `cancelled`, unless it may have been written. */
  readonly signal?: AbortSignal | undefined;
  /** It runs after the transaction's other writes, and so sees them. */
  readonly last?: boolean | undefined;
}

/** Bounds the time for which one transaction holds the event loop and the lock. */
const MAX_BATCH = 4096;
/** A lock that is held for less than this is another process's ordinary commit. */
const ORDINARY_LOCK_MS = 1000;
/** Another process's small commit is over sooner than the shortest timer, so until then the retry is immediate. */
const BRIEF_LOCK_MS = 0.5;
const MAX_RETRY_MS = 50;

/** Commits the writes of one tick together, and knows why the file refuses them if it does. */
export class GroupCommit {
  readonly #path: string;
  readonly #timeout: number;
  readonly #failing = new AbortController();
  readonly #batcher: Batcher<Write, unknown>;
  #transactor: Transactor | undefined;
  #stall: { readonly since: number; error: unknown } | undefined;
  #closed: CallError | undefined;

  constructor(path: string, timeout: number) {
    this.#path = path;
    this.#timeout = timeout;
    this.#batcher = new Batcher({
      write: (batch): unknown[] => this.#commit(batch),
      closing: this.#failing.signal,
      maxItems: MAX_BATCH,
      retryDelay: (): number => this.#retryDelay(),
    });
  }

  get pending(): number {
    return this.#batcher.size;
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
    return this.#batcher.add({ work, durable, last }, Math.max(timeout, 1), 0, signal) as Promise<T>;
  }

  /** Rejects every write, now and from now on, because the file will never be open. */
  fail(error: CallError): void {
    this.#closed = error;
    this.stalled(error);
    this.#failing.abort();
  }

  /** Takes no more writes, and resolves when each earlier one is committed or has run out of time. */
  async close(): Promise<void> {
    this.#closed = closedError(this.#path);
    if (!this.#transactor) this.fail(this.#closed);
    await this.#batcher.idle();
  }

  #commit(batch: readonly Write[]): unknown[] {
    if (!this.#transactor) {
      throw this.#stall
        ? nameFailure(this.#path, this.#stall.error)
        : unavailable(this.#path, 'was not open in time. Try again, or raise sendTimeout.');
    }
    const result = this.#transactor.run(batch);
    if (Array.isArray(result)) {
      if (!this.#batcher.hasBlocked) this.#stall = undefined;
      return result;
    }
    this.stalled(result.error);
    const { message, cause } = nameFailure(this.#path, result.error);
    const error = new CallError(result.doubtful ? 'outcome_unknown' : 'unavailable', message, { cause });
    // A disk that has no room for one large write may still take the small ones.
    throw fileFailure(result.error)?.kind === 'disk' ? new Blocked(error) : error;
  }

  #retryDelay(): number {
    if (!this.#stall) return 1;
    if (fileFailure(this.#stall.error)?.kind !== 'locked') return MAX_RETRY_MS;
    const waited = performance.now() - this.#stall.since;
    return waited < BRIEF_LOCK_MS ? 0 : Math.min(MAX_RETRY_MS, 1 + Math.floor(waited / 100));
  }
}
