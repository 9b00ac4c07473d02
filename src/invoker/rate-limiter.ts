import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Batcher } from '../ledger/batcher.js';
import type { Ledger } from '../ledger/ledger.js';
import { takePermits, type Permit } from '../ledger/marks.js';

/** A call that has waited this long is given back, so that the broker does not tire of waiting for it. */
const LONGEST_WAIT = 60_000;

/** Spaces one service's starts evenly, across all workers. */
export class RateLimiter {
  private readonly permits: Batcher<undefined, Permit>;
  private readonly ending = new AbortController();

  /** `gap` is the milliseconds between two starts. */
  constructor(ledger: Ledger, service: string, gap: number) {
    setMaxListeners(0, this.ending.signal);
    this.permits = new Batcher(
      (asks) => ledger.run((site) => takePermits(site, service, gap, asks.length), 'write'),
      ledger.closing,
    );
  }

  /** Resolves to whether the call may start now. If not, it should be given back. */
  async wait(): Promise<boolean> {
    const until = performance.now() + LONGEST_WAIT;
    try {
      while (performance.now() < until) {
        const { granted, wait } = await this.permits.add(undefined, LONGEST_WAIT);
        if (wait > 0) await sleep(Math.min(wait, LONGEST_WAIT), undefined, { signal: this.ending.signal });
        if (granted) return true;
      }
    } catch {
      // The worker is stopping, or the ledger is away.
    }
    return false;
  }

  stop(): void {
    this.ending.abort();
  }
}
