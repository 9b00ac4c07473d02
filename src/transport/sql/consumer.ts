import { setTimeout as sleep } from 'node:timers/promises';
import { coalesced } from '../../util/coalesced.js';
import { InFlightMap } from '../../util/in-flight-map.js';
import type { Logger } from '../../util/logger.js';
import type { Consumer, Delivery, Settlement } from '../transport.js';
import { SqlDelivery } from './delivery.js';
import { newLease, type ClaimedMessage, type QueueLease, type QueueStore } from './queue-store.js';

/** The longest sleep while a message is delayed, since the clock may be set meanwhile. */
const MAX_SLEEP_MS = 1000;
const RETRY_MS = 100;

export interface SqlConsumerOptions {
  readonly queue: string;
  readonly prefetch: number;
  readonly logger: Logger;
  readonly onDelivery: (delivery: Delivery) => void;
  readonly onClosed: () => void;
}

/** Claims messages under a lease whenever it has room and its queue has some. */
export class SqlConsumer implements Consumer {
  readonly #store: QueueStore;
  readonly #options: SqlConsumerOptions;
  readonly #settling = new InFlightMap<Promise<boolean>>();
  readonly #unsubscribe: () => void;
  readonly #look = coalesced(() => this.#claimIfDue());
  #lease: QueueLease;
  /** Deliveries under the present lease that are not settled. */
  #held = 0;
  #acks: { readonly lease: QueueLease; readonly seqs: number[]; readonly settled: Promise<boolean> } | undefined;
  #paused = false;
  #claiming = false;
  #failure: string | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closing: Promise<void> | undefined;

  constructor(store: QueueStore, options: SqlConsumerOptions) {
    this.#store = store;
    this.#options = options;
    this.#lease = store.leases.add(newLease(options.queue, this.wake));
    this.#unsubscribe = store.subscribe(options.queue, this.wake);
  }

  /** Why it is not consuming though it should be, if that is so. */
  get failure(): string | undefined {
    return this.#paused ? undefined : this.#failure;
  }

  /** Resolves once its lease is stored. The first delivery comes after that. */
  async start(): Promise<void> {
    this.#claiming = true;
    await this.#store.acquire(this.#lease);
    this.#lease.stored = true;
    this.#claiming = false;
    this.wake();
  }

  readonly wake = (): void => {
    if (this.#paused || this.#claiming) return;
    if (this.#lease.ended) {
      this.#lease = this.#store.leases.add(newLease(this.#options.queue, this.wake));
      this.#held = 0;
    }
    if (this.#held >= this.#options.prefetch) return;
    if (this.#lease.stored && this.#failure === undefined) this.#look();
    else void this.#claim();
  };

  pause(): Promise<void> {
    return this.#setPaused(true);
  }

  resume(): Promise<void> {
    return this.#setPaused(false);
  }

  async flush(): Promise<void> {
    await Promise.all(this.#settling);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#paused = true;
    this.#lease.consuming = false;
    this.#unsubscribe();
    clearTimeout(this.#timer);
    await this.#store.leases.release(this.#lease);
    this.#options.onClosed();
  }

  async #setPaused(paused: boolean): Promise<void> {
    if (this.#closing) return this.#closing;
    this.#paused = paused;
    this.#lease.consuming = !paused;
    this.wake();
    // This write follows any claim that is under way, so that claim's messages have been delivered when it resolves.
    await this.#store.leases.renew(RETRY_MS).catch(() => undefined);
  }

  /** Asking takes no lock, so an idle consumer that is woken for nothing holds up no writer. */
  async #claimIfDue(): Promise<void> {
    // If the read fails, so will the claim, which then names the failure.
    const wait = await this.#store.nextClaimIn(this.#lease).catch(() => 0);
    if (wait === 0) void this.#claim();
    else if (wait < Infinity) this.#wakeIn(Math.min(wait, MAX_SLEEP_MS));
  }

  #wakeIn(milliseconds: number): void {
    clearTimeout(this.#timer);
    if (!this.#closing) this.#timer = setTimeout(this.wake, Math.ceil(milliseconds));
  }

  async #claim(): Promise<void> {
    if (this.#paused || this.#claiming) return;
    const { queue, prefetch, logger, onDelivery } = this.#options;
    const lease = this.#lease;
    let claimed: ClaimedMessage[] | 'lost';
    this.#claiming = true;
    try {
      claimed = await this.#store.claim(lease, prefetch);
    } catch (error) {
      const { message } = this.#store.nameFailure(error);
      if (lease.consuming && message !== this.#failure) logger.warn({ event: 'consume_failed', queue }, message);
      this.#failure = message;
      this.#wakeIn(RETRY_MS);
      return;
    } finally {
      this.#claiming = false;
    }
    this.#failure = undefined;
    if (claimed === 'lost') this.#store.leases.lose(lease);
    else {
      lease.stored = true;
      this.#held += claimed.length;
      for (const message of claimed) if (!this.#closing) onDelivery(this.#deliveryOf(lease, message));
    }
    this.wake();
  }

  #deliveryOf(lease: QueueLease, message: ClaimedMessage): Delivery {
    return new SqlDelivery(message, this.#store, lease, (settlement) => {
      if (lease.ended) return Promise.resolve(false);
      const { publish, park, replies } = settlement;
      const plain = !publish?.length && !park?.length && !replies?.length;
      return plain ? this.#acknowledge(lease, message.seq) : this.#settle(lease, [message.seq], settlement);
    });
  }

  /** Plain acknowledgements share one write, until that write is first tried. */
  #acknowledge(lease: QueueLease, seq: number): Promise<boolean> {
    if (this.#acks?.lease === lease) this.#acks.seqs.push(seq);
    else {
      const seqs = [seq];
      this.#acks = { lease, seqs, settled: this.#settle(lease, seqs, {}) };
    }
    return this.#acks.settled;
  }

  #settle(lease: QueueLease, seqs: readonly number[], settlement: Settlement): Promise<boolean> {
    const settling = this.#writeSettlement(lease, seqs, settlement);
    this.#settling.add(settling);
    void settling.then(() => this.#settling.delete(settling));
    // The claim for the room that this makes goes into the same transaction.
    void this.#claim();
    return settling;
  }

  async #writeSettlement(lease: QueueLease, seqs: readonly number[], settlement: Settlement): Promise<boolean> {
    const { queue, logger } = this.#options;
    const finalSeqs = (): readonly number[] => {
      if (this.#acks?.seqs === seqs) this.#acks = undefined;
      return seqs;
    };
    for (let failures = 0; !lease.ended; failures++) {
      try {
        const settled = await this.#store.settle(lease, finalSeqs, settlement);
        if (!settled && !this.#closing) this.#store.leases.lose(lease);
        if (lease === this.#lease) this.#held -= seqs.length;
        this.wake();
        return settled;
      } catch (error) {
        if (this.#closing) break;
        const { message } = this.#store.nameFailure(error);
        if (failures === 0)
          logger.warn({ event: 'settlement_delayed', queue }, `A call cannot be settled yet. ${message}`);
        await sleep(RETRY_MS);
      }
    }
    return false;
  }
}
