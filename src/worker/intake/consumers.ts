import type { Consumer, Delivery, Lane, Source, Transport } from '../../transport/transport.js';
import { addressesOf, isLong } from '../define/service.js';
import type { DeliverySource } from './decoder.js';
import { LedgerConsumer, type LedgerConsumerParts } from './ledger-consumer.js';
import { OverflowIntake } from './overflow-intake.js';
import type { Quarantine } from './quarantine.js';
import type { ServiceGate } from './service-gate.js';

export interface ConsumersParts {
  readonly transport: Pick<Transport, 'consume' | 'hasWaiting'>;
  readonly gates: readonly ServiceGate[];
  readonly quarantine: Quarantine;
  /** Queues that callbus does not declare, and that may carry any interface. */
  readonly sharedQueues: readonly string[];
  /** Absent without a ledger. */
  readonly fromLedger: Omit<LedgerConsumerParts, 'onDelivery'> | undefined;
  /** Every consumer is added to this list. */
  readonly consumers: Consumer[];
  readonly onDelivery: (delivery: Delivery, source: DeliverySource) => void;
}

/** Connects a worker's services to their queues: for each name and alias, three lanes and the ledger's queue; and any shared queues. */
export class Consumers {
  readonly #parts: ConsumersParts;
  readonly #shared: Consumer[] = [];
  readonly #fromLedger = new Map<string, LedgerConsumer>();
  readonly #overflows: OverflowIntake[] = [];
  readonly #sweeps: NodeJS.Timeout[] = [];

  constructor(parts: ConsumersParts) {
    this.#parts = parts;
  }

  /** Resolves once every queue is being consumed. */
  async start(ackTimeout: number): Promise<void> {
    const { transport, gates, quarantine, sharedQueues } = this.#parts;
    const subscribe = (lane: Lane): Promise<Consumer>[] =>
      gates.flatMap((gate) =>
        addressesOf(gate.service).map((name) => this.#consumeLane(gate, { interface: name, lane })),
      );
    const suspects = subscribe('suspect');
    quarantine.attach(Promise.all(suspects));
    const all = [
      ...suspects,
      ...subscribe('high'),
      ...subscribe('normal'),
      ...sharedQueues.map((queue) => this.#consumeShared(queue)),
    ];
    // Every consumer must be known before a failure is reported, so that stopping closes them all.
    await Promise.allSettled(all);
    await Promise.all(all);
    for (const gate of gates) {
      this.#consumeFromLedger(gate);
      this.#limitWaiting(gate, ackTimeout);
      this.#overflows.push(
        new OverflowIntake(gate, transport, (source, prefetch) => this.#consume(source, source, prefetch)),
      );
    }
  }

  /** Says that these interfaces may have calls in the ledger's queue. */
  wake(interfaces: Iterable<string>): void {
    for (const name of interfaces) this.#fromLedger.get(name)?.wake();
  }

  /** Takes no more deliveries, and gives back the calls that have not started. */
  async pause(): Promise<void> {
    const { gates, quarantine } = this.#parts;
    for (const sweep of this.#sweeps) clearInterval(sweep);
    const shared = Promise.allSettled(this.#shared.map((consumer) => consumer.pause()));
    await Promise.all([shared, ...[quarantine, ...gates, ...this.#overflows].map((part) => part.stop())]);
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#parts.consumers.map((consumer) => consumer.close()));
  }

  async #consumeLane(gate: ServiceGate, source: DeliverySource): Promise<Consumer> {
    const consumer = await this.#consume(source, source, source.lane === 'suspect' ? 1 : gate.service.plan.prefetch);
    if (source.lane !== 'suspect') gate.attach(consumer);
    return consumer;
  }

  #consumeFromLedger(gate: ServiceGate): void {
    const { fromLedger, consumers, onDelivery } = this.#parts;
    for (const name of addressesOf(gate.service)) {
      if (!fromLedger) return;
      const consumer = new LedgerConsumer(name, gate, { ...fromLedger, onDelivery });
      this.#fromLedger.set(name, consumer);
      consumers.push(consumer);
      gate.attach(consumer);
    }
  }

  async #consumeShared(queue: string): Promise<Consumer> {
    const prefetch = Math.max(...this.#parts.gates.map(({ service }) => service.plan.prefetch));
    const consumer = await this.#consume({ queue }, { interface: '', lane: 'normal' }, prefetch);
    this.#shared.push(consumer);
    return consumer;
  }

  async #consume(queue: Source, source: DeliverySource, prefetch: number): Promise<Consumer> {
    const { transport, consumers, onDelivery } = this.#parts;
    const consumer = await transport.consume(queue, prefetch, (delivery) => onDelivery(delivery, source));
    consumers.push(consumer);
    return consumer;
  }

  /**
   * The broker's acknowledgement timeout runs from the delivery, not from the start of the attempt. So a call is given
   * back before it has waited so long that it could no longer run in full.
   */
  #limitWaiting(gate: ServiceGate, ackTimeout: number): void {
    const short = [...gate.service.plan.methods.values()].filter((method) => !isLong(method, ackTimeout));
    const longestRun = Math.max(0, ...short.map(({ timeout, grace }) => timeout + grace));
    const half = Math.min(Math.max((ackTimeout - longestRun) / 2, 250), 3_600_000);
    this.#sweeps.push(setInterval(() => gate.declineWaiting(performance.now() - half), half).unref());
  }
}
