import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, Message } from 'amqplib';
import { settlesWithin } from '../../call/duration.js';
import type { Delivery } from '../transport.js';
import { Acks } from './acks.js';
import { RabbitDelivery } from './delivery.js';
import type { Origin, Outlets } from './delivery.js';
import { reasonOf } from './errors.js';
import { CLOSE_TIMEOUT, closeChannel, ignore } from './session.js';

/**
 * RabbitMQ 3 holds acknowledgements back while a quorum queue is 32 commands behind, and forgets them if the channel
 * closes. Nothing tells when they have passed, so a channel that has sent that many lingers a moment.
 */
const BUSY_FRAMES = 32;
const LINGER = 100;

export interface SubscriptionOptions {
  readonly queue: string;
  readonly prefetch: number;
  readonly outlets: Outlets;
  readonly onDelivery: (delivery: Delivery) => void;
  /** The channel is gone. There is no reason if the whole connection went, or if it was closed on purpose. */
  readonly onEnd: (reason: string | undefined) => void;
}

/** One AMQP channel that consumes one queue. It ends with the channel, and so do its deliveries. */
export class Subscription implements Origin {
  readonly outlets: Outlets;
  readonly gone: AbortSignal;
  readonly #ending = new AbortController();
  readonly #amqpChannel: Channel;
  readonly #options: SubscriptionOptions;
  readonly #acks: Acks;
  /** The broker counts prefetch for each consumer tag, so after a pause it may send more than there is room for. */
  readonly #early: Delivery[] = [];
  readonly #settling = new Map<Promise<boolean>, (settled: boolean) => void>();
  #consumerTag: string | undefined;
  #flowing = false;

  constructor(amqpChannel: Channel, options: SubscriptionOptions) {
    this.outlets = options.outlets;
    this.gone = this.#ending.signal;
    this.#amqpChannel = amqpChannel;
    this.#options = options;
    this.#acks = new Acks(amqpChannel);
    setMaxListeners(0, this.gone);
    amqpChannel.on('error', (error) => this.#end(reasonOf(error)));
    amqpChannel.on('close', () => this.#end(undefined));
  }

  get consuming(): boolean {
    return this.#consumerTag !== undefined;
  }

  async start(): Promise<void> {
    const { queue, prefetch } = this.#options;
    await this.#amqpChannel.prefetch(prefetch);
    this.#flowing = true;
    const { consumerTag } = await this.#amqpChannel.consume(queue, (message) => this.#receive(message));
    if (!this.gone.aborted) this.#consumerTag = consumerTag;
    this.#handOver();
  }

  /** Asks for no more deliveries, and keeps the channel for those that are held. */
  async stop(): Promise<void> {
    const consumerTag = this.#consumerTag;
    this.#consumerTag = undefined;
    if (consumerTag !== undefined) await this.#amqpChannel.cancel(consumerTag);
    this.#flowing = false;
  }

  acknowledge(tag: number): void {
    this.#acks.settle(tag);
    if (this.#early.length > 0) queueMicrotask(() => this.#handOver());
  }

  track(settling: Promise<boolean>): Promise<boolean> {
    return new Promise((resolve) => {
      this.#settling.set(settling, resolve);
      void settling.then(resolve).then(() => this.#settling.delete(settling));
    });
  }

  /** The broker handles a channel's frames in order, so the answer to a harmless command vouches for all before it. */
  async flush(): Promise<void> {
    if (this.gone.aborted) return;
    this.#acks.send();
    await this.#amqpChannel.prefetch(this.#options.prefetch).catch(ignore);
  }

  drop(reason: string): void {
    this.#end(reason);
    void closeChannel(this.#amqpChannel);
  }

  async close(): Promise<void> {
    this.#flowing = false;
    await settlesWithin(Promise.allSettled([this.stop(), ...this.#settling.keys()]), CLOSE_TIMEOUT);
    if (this.gone.aborted) return;
    this.#acks.send();
    this.#end(undefined);
    if (this.#acks.frames >= BUSY_FRAMES) await sleep(LINGER);
    await closeChannel(this.#amqpChannel);
  }

  #receive(message: Message | null): void {
    // On RabbitMQ 4.3 a late acknowledgement would revive a cancelled consumer, so its channel is never used again.
    if (!message) this.drop('the broker cancelled the consumer, as it does when a queue is deleted');
    if (!message || this.gone.aborted) return;
    const delivery = new RabbitDelivery(message, this);
    const room = this.#flowing && this.#early.length === 0 && this.#acks.unsettled < this.#options.prefetch;
    this.#acks.received(message.fields.deliveryTag);
    if (room) this.#options.onDelivery(delivery);
    else this.#early.push(delivery);
  }

  #handOver(): void {
    while (this.#flowing && this.#acks.unsettled - this.#early.length < this.#options.prefetch) {
      const delivery = this.#early.shift();
      if (!delivery) return;
      this.#options.onDelivery(delivery);
    }
  }

  #end(reason: string | undefined): void {
    if (this.gone.aborted) return;
    this.#consumerTag = undefined;
    this.#flowing = false;
    this.#ending.abort();
    for (const resolve of this.#settling.values()) resolve(false);
    this.#options.onEnd(reason);
  }
}
