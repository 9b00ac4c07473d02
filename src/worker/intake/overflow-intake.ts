import { setTimeout as sleep } from 'node:timers/promises';
import type { Consumer, Transport } from '../../transport/transport.js';
import { addressesOf } from '../define/service.js';
import type { DeliverySource } from './decoder.js';
import type { ServiceGate } from './service-gate.js';

const CHECK_INTERVAL_MS = 100;
/** The most ordinary high-priority calls that are taken in just to get at the nested requests behind them. */
const MAX_PASSED_OVER = 2000;
const MAX_PREFETCH = 2000;
const MAX_CONSUMERS = 16;

/**
 * Takes more calls from a service's high lane while all of its running calls wait for nested requests.
 *
 * Nested requests come through that lane. The calls that wait for them keep their share of its prefetch, so the lane can
 * be full while the very request that would free them is still in the broker. Each step adds a consumer with twice the
 * prefetch of the last. They are paused again once no call waits.
 */
export class OverflowIntake {
  readonly #gate: ServiceGate;
  readonly #transport: Pick<Transport, 'hasWaiting'>;
  readonly #consume: (source: DeliverySource, prefetch: number) => Promise<Consumer>;
  /** For each of the service's names: its consumers, and how many of them are not paused. */
  readonly #queues: readonly { readonly name: string; readonly consumers: Consumer[]; active: number }[];
  #watching: Promise<void> | undefined;

  constructor(
    gate: ServiceGate,
    transport: Pick<Transport, 'hasWaiting'>,
    consume: (source: DeliverySource, prefetch: number) => Promise<Consumer>,
  ) {
    this.#gate = gate;
    this.#transport = transport;
    this.#consume = consume;
    this.#queues = addressesOf(gate.service).map((name) => ({ name, consumers: [], active: 0 }));
    const watch = (): void => void (this.#watching ??= this.#watch());
    gate.slots.onLend.push(watch);
    if (gate.slots.lent > 0) watch();
  }

  /** Resolves once its consumers are paused. Its service must be stopping. */
  async stop(): Promise<void> {
    await this.#watching;
    this.#gate.declineWaiting();
  }

  async #watch(): Promise<void> {
    const gate = this.#gate;
    const isNeeded = (): boolean => gate.isOpen && gate.slots.lent > 0;
    do {
      await sleep(CHECK_INTERVAL_MS);
      // If the broker is away, the next round asks again.
      if (isNeeded()) await this.#widenIfStalled().catch(() => undefined);
      else await this.#pauseAll();
    } while (isNeeded() || this.#queues.some(({ active }) => active > 0));
    this.#watching = undefined;
  }

  async #widenIfStalled(): Promise<void> {
    const { slots, queue: waiting, service } = this.#gate;
    const { prefetch } = service.plan;
    const couldBeFull = slots.taken + waiting.highCount >= prefetch;
    if (slots.lent < slots.taken || !couldBeFull || waiting.highCount >= prefetch + MAX_PASSED_OVER) return;
    for (const queue of this.#queues) {
      if (queue.active === MAX_CONSUMERS || !(await this.#transport.hasWaiting(queue.name, 'high'))) continue;
      const paused = queue.consumers[queue.active];
      if (paused) await paused.resume();
      else
        queue.consumers.push(
          await this.#consume(
            { interface: queue.name, lane: 'high' },
            Math.min(prefetch * 2 ** queue.active, MAX_PREFETCH),
          ),
        );
      queue.active++;
    }
  }

  async #pauseAll(): Promise<void> {
    const active = this.#queues.flatMap((queue) => queue.consumers.slice(0, queue.active));
    for (const queue of this.#queues) queue.active = 0;
    await Promise.allSettled(active.map((consumer) => consumer.pause()));
  }
}
