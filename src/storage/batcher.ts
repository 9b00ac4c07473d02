import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../call/error-record.js';
import { CallError } from '../call/errors.js';
import { Blocked, isOutage, type RunLimits } from './database.js';

const MAX_ITEMS = 1000;
const MAX_BYTES = 4 * 1024 * 1024;
/** A healthy database is given at least this long for a batch, however impatient its items are. */
const MIN_TIMEOUT_MS = 1000;
/** Longer than another process's ordinary commit holds a row. */
const LOCK_TIMEOUT_MS = 100;
const BLOCKED_RETRY_MS = 50;
/** How long an item that waits out no outage still waits while it is blocked. */
const BLOCKED_PATIENCE_MS = 10_000;

/** The answer for one item that failed in a batch which otherwise went through. */
export class Rejection {
  constructor(readonly error: unknown) {}
}

export interface BatcherOptions<Item, Answer> {
  /** Writes the items in one transaction, and gives an answer for each. It must be safe to repeat. */
  readonly write: (items: Item[], limits: RunLimits) => Promise<(Answer | Rejection)[]> | (Answer | Rejection)[];
  /** Once it is aborted, nothing waits for a second try. */
  readonly closing: AbortSignal;
  readonly maxItems?: number;
  /** The milliseconds to wait after this many outages in a row. */
  readonly retryDelay?: (outages: number) => number;
}

interface Pending<Item, Answer> {
  readonly item: Item;
  readonly bytes: number;
  readonly patience: number;
  readonly signal: AbortSignal | undefined;
  /** By `performance.now()`. */
  readonly addedAt: number;
  /** An earlier try may have been committed. */
  doubtful: boolean;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

/**
 * Turns many small writes into few transactions. One batch is under way at a time, and the next is what gathered
 * meanwhile, so order is kept and a lone write waits for nobody.
 *
 * No item holds up or fails its neighbours. A batch that the database refuses is halved until the culprit is alone. So is
 * one that is blocked, and that happens on the side, while later batches go on.
 */
export class Batcher<Item, Answer> {
  readonly #options: BatcherOptions<Item, Answer>;
  #waiting: Pending<Item, Answer>[] = [];
  /** Batches that were blocked, and have not been narrowed down to the items that are the cause. */
  readonly #suspected: Pending<Item, Answer>[][] = [];
  #blocked: Pending<Item, Answer>[] = [];
  #draining: Promise<void> | undefined;
  #unblocking: Promise<void> | undefined;

  constructor(options: BatcherOptions<Item, Answer>) {
    this.#options = options;
  }

  get busy(): boolean {
    return this.#draining !== undefined || this.hasBlocked;
  }

  get hasBlocked(): boolean {
    return this.#unblocking !== undefined;
  }

  /** How many items wait for a try. */
  get size(): number {
    return this.#suspected.reduce((sum, batch) => sum + batch.length, this.#waiting.length + this.#blocked.length);
  }

  /**
   * `patience` is how many milliseconds the item waits for a database that is away; with 0 it has one try. An aborted
   * `signal` withdraws it with `cancelled`, unless it may have been written.
   */
  add(item: Item, patience: number, bytes = 0, signal?: AbortSignal): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({
        item,
        bytes,
        patience,
        signal,
        addedAt: performance.now(),
        doubtful: false,
        resolve,
        reject,
      });
      this.#draining ??= this.#drain();
    });
  }

  async idle(): Promise<void> {
    while (this.busy) await (this.#draining ?? this.#unblocking);
  }

  async #drain(): Promise<void> {
    const { retryDelay = (outages): number => Math.min(25 * 2 ** outages, 500) } = this.#options;
    let outages = 0;
    await nextTurn();
    while (this.#waiting.length > 0) {
      const batch = this.#take();
      const error = await this.#try(batch, { timeout: timeoutOf(batch, outages > 0), lockTimeout: LOCK_TIMEOUT_MS });
      if (error instanceof Blocked) {
        this.#suspected.push(batch);
        this.#unblocking ??= this.#unblock();
      } else if (error) this.#waiting = this.#expire([...batch, ...this.#waiting], error, 0);
      outages = error instanceof CallError && this.#waiting.length > 0 ? outages + 1 : 0;
      const delay = outages > 0 ? retryDelay(outages) : 0;
      // Callers who were just answered usually have more to write, and should share the next batch.
      await (delay > 0 ? sleep(delay) : nextTurn());
    }
    this.#draining = undefined;
  }

  /** Finds the items that are blocked, lets the others through, and tries the former again until their time is up. */
  async #unblock(): Promise<void> {
    while (this.#suspected.length + this.#blocked.length > 0) {
      await (this.#suspected.length > 0 ? nextTurn() : sleep(BLOCKED_RETRY_MS));
      const batch = (this.#suspected.pop() ?? this.#blocked.splice(0, MAX_ITEMS)).filter(isStillWanted);
      const error = await this.#try(batch, { timeout: timeoutOf(batch, false), lockTimeout: 1 });
      if (error instanceof CallError) this.#putBack(this.#expire(batch, error, 0));
      else if (error && batch.length > 1) this.#suspected.push(batch.splice(batch.length >> 1), batch);
      else if (error) this.#blocked = this.#blocked.concat(this.#expire(batch, error.reason, BLOCKED_PATIENCE_MS));
    }
    this.#unblocking = undefined;
  }

  #take(): Pending<Item, Answer>[] {
    const most = Math.min(this.#waiting.length, this.#options.maxItems ?? MAX_ITEMS);
    let [count, bytes] = [0, 0];
    while (count < most && bytes < MAX_BYTES) bytes += this.#waiting[count++]?.bytes ?? 0;
    return this.#waiting.splice(0, count).filter(isStillWanted);
  }

  #putBack(items: Pending<Item, Answer>[]): void {
    this.#waiting = [...items, ...this.#waiting];
    this.#draining ??= this.#drain();
  }

  /** Answers the batch, or else returns the outage or the block that kept what is left in it from an answer. */
  async #try(batch: Pending<Item, Answer>[], limits: RunLimits): Promise<CallError | Blocked | undefined> {
    if (batch.length === 0) return undefined;
    try {
      const answers = await this.#options.write(
        batch.map(({ item }) => item),
        limits,
      );
      for (const [index, pending] of batch.entries()) {
        const answer = answers[index];
        if (answer instanceof Rejection) pending.reject(answer.error);
        else pending.resolve(answer as Answer);
      }
    } catch (error) {
      if (error instanceof Blocked || isOutage(error)) {
        const { code } = error instanceof Blocked ? error.reason : error;
        for (const pending of batch) pending.doubtful ||= code === 'outcome_unknown';
        return error;
      }
      if (batch.length > 1) {
        this.#putBack(batch.splice(batch.length >> 1));
        return this.#try(batch, limits);
      }
      // An earlier try may have been committed, so the caller must not take this refusal for "it was not stored".
      const doubt = `${messageOf(error)} An earlier try may have been stored.`;
      batch[0]?.reject(batch[0].doubtful ? new CallError('outcome_unknown', doubt, { cause: error }) : error);
    }
    return undefined;
  }

  /** Rejects the items whose patience has run out, and returns the others. `instead` replaces a patience of 0. */
  #expire(items: Pending<Item, Answer>[], { message, cause }: CallError, instead: number): Pending<Item, Answer>[] {
    const now = this.#options.closing.aborted ? Infinity : performance.now();
    let [failure, doubt]: (CallError | undefined)[] = [];
    return items.filter(isStillWanted).filter((pending) => {
      if (pending.addedAt + (pending.patience || instead) > now) return true;
      if (!pending.doubtful) pending.reject((failure ??= new CallError('unavailable', message, { cause })));
      else
        pending.reject(
          (doubt ??= new CallError('outcome_unknown', `${message} The write may have been stored.`, { cause })),
        );
      return false;
    });
  }
}

/** Rejects an item whose signal is aborted. Signals are looked at before each try, which is cheaper than listening. */
function isStillWanted<Item, Answer>(pending: Pending<Item, Answer>): boolean {
  if (!pending.signal?.aborted || pending.doubtful) return true;
  const message = 'The call was cancelled before it was stored, and will not run.';
  pending.reject(new CallError('cancelled', message, { cause: pending.signal.reason }));
  return false;
}

/**
 * How long a batch may take, so that no item waits much beyond its patience. Time spent in line counts only during an
 * outage: a long line in front of a healthy database is back-pressure, and fails nobody.
 */
function timeoutOf(batch: readonly { patience: number; addedAt: number }[], duringOutage: boolean): number {
  const now = performance.now();
  let timeout = Infinity;
  for (const { patience, addedAt } of batch) {
    if (patience > 0) timeout = Math.min(timeout, duringOutage ? addedAt + patience - now : patience);
  }
  return Math.max(timeout, MIN_TIMEOUT_MS);
}
