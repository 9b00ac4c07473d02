import type { Ledger } from '../ledger/ledger.js';
import type { SqlTransport } from '../transport/sql/transport.js';
import { LANES } from '../transport/transport.js';
import { addressesOf, type Service } from '../worker/define/service.js';

/** What the harness asks of the two places where calls wait: the store's queues, and the ledger's own. */
export class HarnessQueues {
  readonly #services: readonly Service[];
  readonly #transport: SqlTransport;
  readonly #ledger: Ledger;

  constructor(services: readonly Service[], transport: SqlTransport, ledger: Ledger) {
    this.#services = services;
    this.#transport = transport;
    this.#ledger = ledger;
  }

  /** Has the worker look for calls that have fallen due, since the clock has jumped. */
  wake(): void {
    this.#transport.wakeConsumers();
    this.#ledger.wakeWorkers();
  }

  /** Whether no call is running, due or on its way. */
  async areIdle(): Promise<boolean> {
    const names = this.#services.flatMap(addressesOf);
    const stats = await Promise.all(names.map((name) => this.#transport.stats(name)));
    const counts = [...stats, ...(await this.#ledger.queue.counts())];
    return counts.every(({ running }) => running === 0) && (await this.nextDueIn()) > 0 && !this.#ledger.busy;
  }

  /** Milliseconds until a service that is not paused has a call that is due. */
  async nextDueIn(): Promise<number> {
    const paused = new Set((await this.#ledger.pauses.list()).map(({ name }) => name));
    const open = this.#services.map(addressesOf).filter((names) => !names.some((name) => paused.has(name)));
    const waits = open
      .flat()
      .flatMap((name) => [
        ...LANES.map((lane) => this.#transport.nextDueIn(name, lane)),
        this.#ledger.queue.nextDueIn(name),
      ]);
    return Math.min(...(await Promise.all(waits)));
  }
}
