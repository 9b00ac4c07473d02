import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../util/logger.js';
import { Roster } from '../../util/in-flight-map.js';
import type { Consumer, Delivery, Settlement } from '../transport.js';
import { HeldMessage } from './delivery.js';
import { nameFailure } from '../../storage/sqlite/failures.js';
import type { Lease, Leases } from './sqlite/leases.js';
import type { ParkedCalls } from './sqlite/parked.js';
import type { Claimed, Queues } from './sqlite/queues.js';
import { addReply } from './inbox.js';
import type { Store } from '../../storage/sqlite/database.js';

/** What the consumers of one transport share. */
export interface ConsumerContext {
  readonly store: Store;
  readonly queues: Queues;
  readonly leases: Leases;
  readonly parked: ParkedCalls;
  readonly logger: Logger;
  readonly onClosed: (consumer: EmbeddedConsumer) => void;
}

/** The longest sleep while a message is delayed, since the clock may be set meanwhile. */
const MAX_SLEEP_MS = 1000;
const RETRY_MS = 100;

/** Claims messages under a lease whenever it has room and the queue has some. */
export class EmbeddedConsumer implements Consumer {
  readonly #context: ConsumerContext;
  readonly #queue: string;
  readonly #prefetch: number;
  readonly #onDelivery: (delivery: Delivery) => void;
  readonly #settling = new Roster<Promise<boolean>>();
  readonly #unsubscribe: () => void;
  #lease: Lease;
  /** Deliveries under the present lease that are not settled. */
  #held = 0;
  #acks: { readonly lease: Lease; readonly seqs: number[]; readonly settled: Promise<boolean> } | undefined;
  #paused = false;
  #claiming = false;
  #failure: string | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closing: Promise<void> | undefined;

  constructor(context: ConsumerContext, queue: string, prefetch: number, onDelivery: (delivery: Delivery) => void) {
    this.#context = context;
    this.#queue = queue;
    this.#prefetch = prefetch;
    this.#onDelivery = onDelivery;
    this.#lease = context.leases.create(queue, this.wake);
    this.#unsubscribe = context.store.subscribe(queue, this.wake);
  }

  /** Why it is not consuming though it should be, if that is so. */
  get failure(): string | undefined {
    return this.#paused ? undefined : this.#failure;
  }

  /** Resolves once its lease is in the file. The first delivery comes after that. */
  async start(): Promise<void> {
    const { store, leases } = this.#context;
    const lease = this.#lease;
    this.#claiming = true;
    await store.opening;
    await store.write(() => leases.hold(lease), { durable: false });
    lease.stored = true;
    this.#claiming = false;
    this.wake();
  }

  /** Looks at the queue without taking the lock, then claims, or sleeps until the next message is due. */
  readonly wake = (): void => {
    if (this.#paused || this.#claiming) return;
    if (this.#lease.ended) {
      this.#lease = this.#context.leases.create(this.#queue, this.wake);
      this.#held = 0;
    }
    if (this.#held >= this.#prefetch) return;
    const wait = this.#lease.stored && this.#failure === undefined ? this.#nextIn() : 0;
    if (wait === 0) void this.#claim();
    else if (wait < Infinity) this.#wakeIn(Math.min(wait, MAX_SLEEP_MS));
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
    this.#unsubscribe();
    clearTimeout(this.#timer);
    await this.#context.leases.release(this.#lease);
    this.#context.onClosed(this);
  }

  async #setPaused(paused: boolean): Promise<void> {
    if (this.#closing) return this.#closing;
    this.#paused = paused;
    this.#lease.consuming = !paused;
    this.wake();
    // This takes at least a tick, by which time a claim that had already committed has been delivered.
    await this.#context.leases.renew(RETRY_MS);
  }

  #nextIn(): number {
    try {
      return this.#context.queues.nextIn(this.#queue);
    } catch {
      // The claim will retry, and name the failure.
      return 0;
    }
  }

  #wakeIn(milliseconds: number): void {
    clearTimeout(this.#timer);
    if (!this.#closing) this.#timer = setTimeout(this.wake, Math.ceil(milliseconds));
  }

  async #claim(): Promise<void> {
    const { store, queues, leases, logger } = this.#context;
    const lease = this.#lease;
    const claim = (): Claimed[] | 'paused' | 'lost' => {
      if (this.#paused) return 'paused';
      return leases.hold(lease) ? queues.claim(this.#queue, lease.id, this.#prefetch) : 'lost';
    };
    let claimed: ReturnType<typeof claim>;
    this.#claiming = true;
    try {
      claimed = await store.write(claim, { durable: false, last: true });
    } catch (error) {
      const { message } = nameFailure(store.path, error);
      if (!this.#paused && message !== this.#failure) logger.warn({ queue: this.#queue }, message);
      this.#failure = message;
      this.#wakeIn(RETRY_MS);
      return;
    } finally {
      this.#claiming = false;
    }
    this.#failure = undefined;
    if (claimed === 'lost') leases.lose(lease);
    else if (claimed !== 'paused') {
      lease.stored = true;
      this.#held += claimed.length;
      for (const message of claimed) if (!this.#closing) this.#onDelivery(this.#delivery(lease, message));
    }
    this.wake();
  }

  #delivery(lease: Lease, message: Claimed): Delivery {
    return new HeldMessage(message, this.#context.leases, lease, (settlement) => {
      if (lease.ended) return Promise.resolve(false);
      const { publish, park, replies } = settlement;
      const plain = !publish?.length && !park?.length && !replies?.length;
      return plain ? this.#acknowledge(lease, message.seq) : this.#settle(lease, [message.seq], settlement);
    });
  }

  /** Plain acknowledgements share one write, until that write is first tried. */
  #acknowledge(lease: Lease, seq: number): Promise<boolean> {
    if (this.#acks?.lease === lease) this.#acks.seqs.push(seq);
    else {
      const seqs = [seq];
      this.#acks = { lease, seqs, settled: this.#settle(lease, seqs, {}) };
    }
    return this.#acks.settled;
  }

  #settle(lease: Lease, seqs: readonly number[], settlement: Settlement): Promise<boolean> {
    const settling = this.#writeSettlement(lease, seqs, settlement);
    this.#settling.add(settling);
    void settling.then(() => this.#settling.delete(settling));
    // The claim for the room that this makes goes into the same transaction.
    if (!this.#paused && !this.#claiming) void this.#claim();
    return settling;
  }

  async #writeSettlement(lease: Lease, seqs: readonly number[], settlement: Settlement): Promise<boolean> {
    const { store, queues, leases, parked, logger } = this.#context;
    const { publish = [], park = [], replies = [] } = settlement;
    const settle = (): boolean => {
      if (this.#acks?.seqs === seqs) this.#acks = undefined;
      if (lease.ended || !queues.remove(lease.id, seqs)) return false;
      for (const message of publish) queues.add(message);
      for (const call of park) parked.add(call);
      for (const { to, body } of replies) addReply(store, to, body);
      return true;
    };
    for (let failures = 0; !lease.ended; failures++) {
      try {
        const settled = await store.write(settle, { durable: publish.length + park.length > 0 });
        if (!settled && !this.#closing) leases.lose(lease);
        if (lease === this.#lease) this.#held -= seqs.length;
        this.wake();
        return settled;
      } catch (error) {
        if (this.#closing) break;
        const { message } = nameFailure(store.path, error);
        if (failures === 0) logger.warn({ queue: this.#queue }, `A call cannot be settled yet. ${message}`);
        await sleep(RETRY_MS);
      }
    }
    return false;
  }
}
