import { CallError } from '../../call/errors.js';
import type { Complete, Fail, Requeue } from '../../ledger/disposition.js';
import type { Ledger } from '../../ledger/ledger.js';
import { FINEST_STEP_MS, NO_COUNTS, startOfStep, type ServiceBucket } from '../../ledger/stats/ranges.js';
import { addressesOf, type Service } from '../define/service.js';

const COUNTED_AS = { complete: 'succeeded', fail: 'failed', requeue: 'retried' } as const;

/** Counts a worker's outcomes in memory, so that the dashboard's charts cost a call no write of its own. */
export class ActivityCounter {
  readonly #ledger: Pick<Ledger, 'addActivity'>;
  readonly #now: () => number;
  /** Each served name and alias, with its current name. Other names come from outside, and are counted as one. */
  readonly #names: ReadonlyMap<string, string>;
  /** Each interface's latest bucket. */
  readonly #latest = new Map<string, ServiceBucket>();
  #unsaved: ServiceBucket[] = [];

  constructor(ledger: Pick<Ledger, 'addActivity'>, services: readonly Service[], now: () => number) {
    this.#ledger = ledger;
    this.#now = now;
    this.#names = new Map(services.map(addressesOf).flatMap((all) => all.map((one) => [one, all[0] ?? ''] as const)));
  }

  /** `ms` is how long the attempt took, if there was one. A call that was only given back is not counted. */
  count(interfaceName: string, disposition: Complete | Fail | Requeue, ms: number | undefined): void {
    if (disposition.action === 'requeue' && !disposition.error) return;
    const name = this.#names.get(interfaceName) ?? '';
    const at = startOfStep(this.#now(), FINEST_STEP_MS);
    let bucket = this.#latest.get(name);
    if (bucket?.at !== at) {
      this.#latest.set(name, (bucket = { ...NO_COUNTS, at, interface: name }));
      this.#unsaved.push(bucket);
    }
    bucket[COUNTED_AS[disposition.action]]++;
    if (ms === undefined) return;
    bucket.timed++;
    bucket.total_ms += ms;
    bucket.max_ms = Math.max(bucket.max_ms, ms);
  }

  /** Adds the counts to the ledger's. Those that surely did not reach it are kept for the next time. */
  async save(): Promise<void> {
    const buckets = this.#unsaved;
    if (buckets.length === 0) return;
    this.#unsaved = [];
    this.#latest.clear();
    try {
      await this.#ledger.addActivity(buckets);
    } catch (error) {
      if (error instanceof CallError && error.code === 'unavailable') this.#unsaved = buckets.concat(this.#unsaved);
      throw error;
    }
  }
}
