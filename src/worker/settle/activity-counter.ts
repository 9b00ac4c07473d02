import { CallError } from '../../call/errors.js';
import type { Contract } from '../../contract/contract.js';
import { addActivity, FINEST_STEP, NO_COUNTS, startOfStep, type ServiceBucket } from '../../ledger/stats/activity.js';
import type { Ledger } from '../../ledger/ledger.js';

/** Counts a worker's outcomes in memory, so that the ledger's charts cost a call no write. */
export class ActivityCounter {
  /** Each served name and alias, with its current name. Other names come from outside, and are counted as one. */
  private readonly names: ReadonlyMap<string, string>;
  /** Each interface's latest bucket. */
  private readonly open = new Map<string, ServiceBucket>();
  private unsaved: ServiceBucket[] = [];

  constructor(
    private readonly ledger: Ledger,
    contracts: readonly Contract[],
  ) {
    this.names = new Map(contracts.flatMap(({ name, aliases }) => [name, ...aliases].map((one) => [one, name])));
  }

  /** `ms` is how long the attempt took, if there was one. */
  count(interfaceName: string, outcome: 'succeeded' | 'failed' | 'retried', ms: number | undefined): void {
    const name = this.names.get(interfaceName) ?? '';
    const at = startOfStep(this.ledger.options.now(), FINEST_STEP);
    let bucket = this.open.get(name);
    if (bucket?.at !== at) {
      this.open.set(name, (bucket = { ...NO_COUNTS, at, interface: name }));
      this.unsaved.push(bucket);
    }
    bucket[outcome]++;
    if (ms === undefined) return;
    bucket.timed++;
    bucket.total_ms += ms;
    bucket.max_ms = Math.max(bucket.max_ms, ms);
  }

  /** Adds the counts to the ledger's. Those that surely did not reach it are kept for the next time. */
  async save(): Promise<void> {
    const buckets = this.unsaved;
    if (buckets.length === 0) return;
    this.unsaved = [];
    this.open.clear();
    try {
      await this.ledger.run((site) => addActivity(site, buckets), 'write');
    } catch (error) {
      if (error instanceof CallError && error.code === 'unavailable') this.unsaved = buckets.concat(this.unsaved);
      throw error;
    }
  }
}
