import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Contract } from '../../contract/contract.js';
import type { Ledger } from '../../ledger/ledger.js';
import { PERMIT_HORIZON_MS, type Permit } from '../../ledger/permit.js';
import { Batcher } from '../../storage/batcher.js';

/** A call that has waited this long is given back, so that the broker's acknowledgement timeout does not strike. */
const MAX_WAIT_MS = 60_000;

/** Spaces one service's starts evenly, across all workers. */
export class RateLimiter {
  readonly #permits: Batcher<undefined, Permit>;
  readonly #stopping = new AbortController();
  /** The most starts that the ledger would promise at once. */
  readonly #maxAsking: number;
  #asking = 0;

  /** `gap` is the milliseconds between two starts. */
  constructor(ledger: Pick<Ledger, 'takePermits' | 'closing'>, { name, aliases }: Contract, gap: number) {
    this.#maxAsking = Math.ceil(PERMIT_HORIZON_MS / gap);
    setMaxListeners(0, this.#stopping.signal);
    const write = (asks: undefined[]): Promise<Permit[]> => ledger.takePermits([name, ...aliases], gap, asks.length);
    this.#permits = new Batcher({ write, closing: ledger.closing });
  }

  /** More calls would only compete for the same permits. In the local queue they keep their order and their priority. */
  get isFull(): boolean {
    return this.#asking >= this.#maxAsking;
  }

  /** Resolves to whether the call may start now. If not, it should be given back. */
  async wait(): Promise<boolean> {
    const until = performance.now() + MAX_WAIT_MS;
    this.#asking++;
    try {
      while (performance.now() < until) {
        const { granted, wait } = await this.#permits.add(undefined, MAX_WAIT_MS);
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
