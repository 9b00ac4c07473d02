import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Batcher } from '../../storage/batcher.js';
import type { Ledger } from '../../ledger/ledger.js';
import { HORIZON, takePermits, type Permit } from '../../ledger/marks.js';

/** A call that has waited this long is given back, so that the broker does not tire of waiting for it. */
const LONGEST_WAIT = 60_000;

/** Spaces one service's starts evenly, across all workers. */
export class RateLimiter {
  private readonly permits: Batcher<undefined, Permit>;
  private readonly ending = new AbortController();
  /** The most starts that the ledger would promise at once. */
  private readonly window: number;
  private asking = 0;

  /** `gap` is the milliseconds between two starts. */
  constructor(ledger: Ledger, names: readonly string[], gap: number) {
    this.window = Math.ceil(HORIZON / gap);
    setMaxListeners(0, this.ending.signal);
    this.permits = new Batcher(
      (asks) => ledger.run((site) => takePermits(site, names, gap, asks.length), 'write'),
      ledger.closing,
    );
  }

  /** Further calls would only jostle for permits. In the waiting room they keep their order and their priority. */
  get isFull(): boolean {
    return this.asking >= this.window;
  }

  /** Resolves to whether the call may start now. If not, it should be given back. */
  async wait(): Promise<boolean> {
    const until = performance.now() + LONGEST_WAIT;
    this.asking++;
    try {
      while (performance.now() < until) {
        const { granted, wait } = await this.permits.add(undefined, LONGEST_WAIT);
        if (wait > 0) await sleep(Math.min(wait, LONGEST_WAIT), undefined, { signal: this.ending.signal });
        if (granted) return true;
      }
    } catch {
      // The worker is stopping, or the ledger is away.
    } finally {
      this.asking--;
    }
    return false;
  }

  stop(): void {
    this.ending.abort();
  }
}
