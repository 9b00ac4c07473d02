import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { CallError } from '../call/errors.js';
import { LockConflict, type RunLimits } from './database.js';

const MAX_ITEMS = 1000;
const MAX_BYTES = 4 * 1024 * 1024;
/** A healthy database is given at least this long for a batch, however impatient its items are. */
const MIN_TIMEOUT_MS = 1000;
/** Longer than another process's ordinary commit holds a row. */
const LOCK_TIMEOUT_MS = 100;
const LOCK_RETRY_MS = 50;
/** How long an item that waits out no outage still waits for a locked row. */
const LOCK_PATIENCE_MS = 10_000;

interface Waiting<Item, Answer> {
  readonly item: Item;
  readonly bytes: number;
  readonly patience: number;
  /** By `performance.now()`. */
  readonly addedAt: number;
  /** An earlier try may have been committed. */
  doubtful: boolean;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

/** Whether the database is away, as against refusing. */
export function isOutage(error: unknown): error is CallError {
  return error instanceof CallError && (error.code === 'unavailable' || error.code === 'outcome_unknown');
}

/**
 * Turns many small writes into few transactions. One batch is under way at a time, and the next is what gathered
 * meanwhile, so order is kept and a lone write waits for nobody. The work must be safe to repeat.
 *
 * No item holds up or fails its neighbours: a batch that the database refuses is halved until the culprit is alone,
 * and so is one that meets a row which another transaction has locked. Items that wait for a lock do so on the side.
 */
export class Batcher<Item, Answer> {
  readonly #work: (items: Item[], limits: RunLimits) => Promise<Answer[]>;
  readonly #closing: AbortSignal;
  #waiting: Waiting<Item, Answer>[] = [];
  /** Batches that met a locked row, and have not been narrowed down to the items that need it. */
  readonly #contended: Waiting<Item, Answer>[][] = [];
  #draining: Promise<void> | undefined;
  #retrying: Promise<void> | undefined;

  /** Once `closing` is aborted, no outage and no lock is waited out. */
  constructor(work: (items: Item[], limits: RunLimits) => Promise<Answer[]>, closing: AbortSignal) {
    this.#work = work;
    this.#closing = closing;
  }

  get busy(): boolean {
    return this.#draining !== undefined || this.#retrying !== undefined;
  }

  /** `patience` is how many milliseconds the item waits for a database that is away. With 0 it has one try. */
  add(item: Item, patience: number, bytes = 0): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ item, bytes, patience, addedAt: performance.now(), doubtful: false, resolve, reject });
      this.#draining ??= this.#drain();
    });
  }

  async idle(): Promise<void> {
    while (this.busy) await (this.#draining ?? this.#retrying);
  }

  async #drain(): Promise<void> {
    let outages = 0;
    await nextTurn();
    while (this.#waiting.length > 0) {
      const batch = this.#take();
      const error = await this.#attempt(batch, {
        timeout: timeoutOf(batch, outages > 0),
        lockTimeout: LOCK_TIMEOUT_MS,
      });
      if (error instanceof LockConflict) {
        this.#contended.push(batch);
        this.#retrying ??= this.#retryContended();
      } else if (error) this.#waiting = this.#expire([...batch, ...this.#waiting], error.message, 0);
      outages = error instanceof CallError && this.#waiting.length > 0 ? outages + 1 : 0;
      // Callers who were just answered usually have more to write, and should share the next batch.
      await (outages > 0 ? sleep(Math.min(25 * 2 ** outages, 500)) : nextTurn());
    }
    this.#draining = undefined;
  }

  /** Finds the items that need a locked row, lets the others through, and tries the former until the lock is gone. */
  async #retryContended(): Promise<void> {
    const blocked: Waiting<Item, Answer>[] = [];
    for (;;) {
      if (this.#contended.length === 0 && blocked.length > 0) await sleep(LOCK_RETRY_MS);
      const batch = this.#contended.pop() ?? blocked.splice(0, MAX_ITEMS);
      if (batch.length === 0) break;
      const error = await this.#attempt(batch, { timeout: timeoutOf(batch, false), lockTimeout: 1 });
      if (!error) continue;
      if (error instanceof CallError) {
        this.#waiting.unshift(...this.#expire(batch, error.message, 0));
        this.#draining ??= this.#drain();
      } else if (batch.length > 1) this.#contended.push(batch.splice(batch.length >> 1), batch);
      else blocked.push(...this.#expire(batch, error.message, LOCK_PATIENCE_MS));
    }
    this.#retrying = undefined;
  }

  #take(): Waiting<Item, Answer>[] {
    let [count, bytes] = [0, 0];
    while (count < Math.min(this.#waiting.length, MAX_ITEMS) && bytes < MAX_BYTES) {
      bytes += this.#waiting[count++]?.bytes ?? 0;
    }
    return this.#waiting.splice(0, count);
  }

  /** Answers the batch, or else returns the outage or the lock conflict that kept what is left in it from an answer. */
  async #attempt(batch: Waiting<Item, Answer>[], limits: RunLimits): Promise<CallError | LockConflict | undefined> {
    try {
      const answers = await this.#work(
        batch.map(({ item }) => item),
        limits,
      );
      for (const [index, one] of batch.entries()) one.resolve(answers[index] as Answer);
    } catch (error) {
      if (error instanceof LockConflict) return error;
      if (isOutage(error)) {
        for (const one of batch) one.doubtful ||= error.code === 'outcome_unknown';
        return error;
      }
      if (batch.length === 1) batch[0]?.reject(error);
      else {
        this.#waiting.unshift(...batch.splice(batch.length >> 1));
        this.#draining ??= this.#drain();
        return this.#attempt(batch, limits);
      }
    }
    return undefined;
  }

  /** Rejects the items whose patience has run out, and returns the others. `instead` replaces a patience of 0. */
  #expire(items: Waiting<Item, Answer>[], message: string, instead: number): Waiting<Item, Answer>[] {
    const now = this.#closing.aborted ? Infinity : performance.now();
    const [surely, perhaps] = [new CallError('unavailable', message), new CallError('outcome_unknown', message)];
    return items.filter((one) => {
      if (one.addedAt + (one.patience || instead) > now) return true;
      one.reject(one.doubtful ? perhaps : surely);
      return false;
    });
  }
}

/**
 * How long a batch may take, so that no item waits much beyond its patience. Time spent in line counts only during an
 * outage: a long line in front of a healthy database is back-pressure, and fails nobody.
 */
function timeoutOf(batch: readonly Waiting<unknown, unknown>[], duringOutage: boolean): number {
  const now = performance.now();
  let timeout = Infinity;
  for (const { patience, addedAt } of batch) {
    if (patience > 0) timeout = Math.min(timeout, duringOutage ? addedAt + patience - now : patience);
  }
  return Math.max(timeout, MIN_TIMEOUT_MS);
}
