import type { Ledger } from '../../ledger/ledger.js';
import { coalesced } from '../../util/coalesced.js';

/** The bounds of the pause between two looks at the line, while calls wait and nothing changes here. */
const MIN_PAUSE_MS = 5;
const MAX_PAUSE_MS = 100;

interface Waiter {
  /** When its call was delivered, by `performance.now()`. */
  readonly heldSince: number;
  readonly wake: (release: (() => void) | undefined) => void;
}

/** Holds one service's calls to its `totalConcurrency`, with a ticket in the ledger for each. See `control/semaphore.ts`. */
export class SharedSlots {
  readonly #ledger: Pick<Ledger, 'syncTickets' | 'closing'>;
  readonly #names: readonly string[];
  readonly #limit: number;
  readonly #worker: string;
  readonly #waiting = new Map<number, Waiter>();
  readonly #running = new Set<number>();
  readonly #sync = coalesced(() => this.#syncOnce());
  #tickets = 0;
  #pause = MIN_PAUSE_MS;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    ledger: Pick<Ledger, 'syncTickets' | 'closing'>,
    names: readonly string[],
    limit: number,
    worker: string,
  ) {
    this.#ledger = ledger;
    this.#names = names;
    this.#limit = limit;
    this.#worker = worker;
  }

  /** Resolves to the function that gives the slot back, or to nothing if the call is declined first. */
  take(heldSince: number): Promise<(() => void) | undefined> {
    return new Promise((wake) => {
      this.#waiting.set(++this.#tickets, { heldSince, wake });
      this.#changed();
    });
  }

  /** Ends the waits of the calls that were delivered before this time. */
  decline(heldBefore: number): void {
    for (const [ticket, { heldSince, wake }] of this.#waiting) {
      if (heldSince >= heldBefore) continue;
      this.#waiting.delete(ticket);
      wake(undefined);
      this.#changed();
    }
  }

  /** The slot that one call gives back is usually asked for by the next in the same tick, and both share a transaction. */
  #changed(): void {
    this.#pause = MIN_PAUSE_MS;
    queueMicrotask(this.#sync);
  }

  async #syncOnce(): Promise<void> {
    clearTimeout(this.#timer);
    const tickets = { worker: this.#worker, running: [...this.#running], waiting: [...this.#waiting.keys()] };
    const granted = await this.#ledger.syncTickets(this.#names, this.#limit, tickets).catch(() => undefined);
    for (const ticket of granted ?? []) {
      const waiter = this.#waiting.get(ticket);
      if (!waiter) continue;
      this.#waiting.delete(ticket);
      this.#running.add(ticket);
      waiter.wake(() => {
        this.#running.delete(ticket);
        this.#changed();
      });
    }
    if ((granted && this.#waiting.size === 0) || this.#ledger.closing.aborted) return;
    this.#timer = setTimeout(this.#sync, this.#pause).unref();
    this.#pause = Math.min(2 * this.#pause, MAX_PAUSE_MS);
  }
}
