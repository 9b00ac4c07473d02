import type { Claimed } from './messages.js';

/** After a claim from the head of the queue, the next such claim waits this many times as long as that one took. */
const REST_FACTOR = 10;
const MAX_REST_MS = 1000;

/** One claim, as it was planned. */
export interface ClaimPlan {
  /** The due time from which to read. 0 is the head of the queue. */
  readonly from: number;
  readonly limit: number;
}

/**
 * What one consumer knows of its queue: what it holds, where to read on, and when that is next worth a query.
 *
 * Deleted messages stay at the head of the index until vacuum removes them, and a long transaction anywhere on the server
 * can prevent that for hours. So most claims read on from the last message that was claimed. A message can also appear
 * behind that point, when it is given back or committed late. So some claims read from the head, and those get at most a
 * tenth of the time.
 */
export class QueuePosition {
  /** The due time of each message that the consumer holds, by its number. */
  readonly held = new Map<number, number>();
  /** What the lease's row had as `writes` at the last commit, or nothing if a transaction has failed since. */
  writes: number | undefined = 0;
  #cursor = 0;
  /** Both by `performance.now()`. */
  #headDueAt = 0;
  #claimAt = 0;

  /** Milliseconds until the queue may have a message to give. */
  get nextClaimIn(): number {
    return Math.max(0, this.#claimAt - performance.now());
  }

  /** The queue may have a message now. */
  wake(): void {
    this.#claimAt = 0;
  }

  /** Call it before the query is sent, so that a wake-up which comes while that runs is kept. */
  planClaim(limit: number): ClaimPlan {
    this.#claimAt = Infinity;
    return { from: performance.now() >= this.#headDueAt ? 0 : this.#cursor, limit };
  }

  /** Takes note of a claim that has been committed, and whose query took `elapsed` milliseconds. */
  noteClaim({ from, limit }: ClaimPlan, { messages, nextDueIn }: Claimed, elapsed: number): void {
    const now = performance.now();
    for (const { seq, due } of messages) this.held.set(seq, due);
    this.#cursor = messages.at(-1)?.due ?? this.#cursor;
    if (from === 0) this.#headDueAt = now + Math.min(elapsed * REST_FACTOR, MAX_REST_MS);
    const unread = from === 0 ? Infinity : this.#headDueAt;
    this.#claimAt = messages.length === limit ? 0 : Math.min(this.#claimAt, now + nextDueIn, unread);
  }
}
