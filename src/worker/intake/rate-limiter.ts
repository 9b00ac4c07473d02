import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Ledger } from '../../ledger/ledger.js';
import { PERMIT_HORIZON_MS, type Permit, type RateLimits } from '../../ledger/permit.js';
import { Batcher } from '../../storage/batcher.js';

/** A call that has waited this long is given back, so that the broker's acknowledgement timeout does not strike. */
const MAX_WAIT_MS = 60_000;

/** Spaces one service's starts evenly, and those of each of its groups, across all workers. */
export class RateLimiter {
  readonly #permits: Batcher<string | undefined, Permit>;
  readonly #limits: RateLimits;
  readonly #stopping = new AbortController();
  /** The most starts that the ledger would promise at once. */
  readonly #maxAsking: number;
  #asking = 0;

  constructor(ledger: Pick<Ledger, 'takePermits' | 'closing'>, limits: RateLimits) {
    this.#limits = limits;
    this.#maxAsking = Math.ceil(PERMIT_HORIZON_MS / (limits.gap ?? 0));
    setMaxListeners(0, this.#stopping.signal);
    const write = (groups: (string | undefined)[]): Promise<Permit[]> => ledger.takePermits(limits, groups);
    this.#permits = new Batcher({ write, closing: ledger.closing });
  }

  /** More calls would only compete for the same permits. In the local queue they keep their order and their priority. */
  get isFull(): boolean {
    return this.#asking >= this.#maxAsking;
  }

  /** Resolves to whether the call may start now. If not, it should be given back. */
  async wait(group: string | undefined): Promise<boolean> {
    if (group === undefined && this.#limits.gap === undefined) return true;
    const until = performance.now() + MAX_WAIT_MS;
    this.#asking++;
    try {
      while (performance.now() < until) {
        const { granted, wait } = await this.#permits.add(group, MAX_WAIT_MS);
        if (wait > 0) await sleep(Math.min(wait, MAX_WAIT_MS), undefined, { signal: this.#stopping.signal });
        if (granted) return true;
      }
    } catch {
      // The worker is stopping, or the ledger is away.
    } finally {
      this.#asking--;
    }
    return false;
  }

  stop(): void {
    this.#stopping.abort();
  }
}
