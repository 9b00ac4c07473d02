import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, Message } from 'amqplib';
import { settlesWithin } from '../../../util/timers.js';
import type { Delivery } from '../../transport.js';
import { reasonOf } from '../connection/errors.js';
import { CLOSE_TIMEOUT, closeChannel, ignore } from '../connection/session.js';
import { Acks } from './acks.js';
import { Window } from './adaptive-prefetch.js';
import { deliveriesOf, type Origin, type Outlets } from './delivery.js';

/**
 * RabbitMQ 3 holds acknowledgements back while a quorum queue is 32 commands behind, and forgets them if the channel
 * closes. Nothing tells when they have passed, so a channel that has sent that many lingers a moment.
 */
const BUSY_FRAMES = 32;
const LINGER = 100;
const ADJUST_EVERY = 250;
/** The messages for which an acknowledgement has made room have come by then. */
const ON_THEIR_WAY = 50;

export interface SubscriptionOptions {
  readonly queue: string;
  readonly prefetch: number;
  /** It takes the place of one that was lost. */
  readonly healing: boolean;
  readonly outlets: Outlets;
  readonly onDelivery: (delivery: Delivery) => void;
  /** `resize` is wanted, once no start or stop is under way. */
  readonly onResize: (size: number) => void;
  /** The channel is gone. There is no reason if the whole connection went, or if it was closed on purpose. */
  readonly onEnd: (reason: string | undefined) => void;
}

/** One AMQP channel that consumes one queue. It ends with the channel, and so do its deliveries. */
export class Subscription implements Origin {
  readonly outlets: Outlets;
  readonly gone: AbortSignal;
  readonly healedAt: number;
  readonly #ending = new AbortController();
  readonly #amqpChannel: Channel;
  readonly #options: SubscriptionOptions;
  readonly #acks: Acks;
  /** The broker counts prefetch for each consumer tag, so after a pause it may send more than there is room for. */
  readonly #early: Delivery[][] = [];
  readonly #settling = new Map<Promise<boolean>, (settled: boolean) => void>();
  readonly #window: Window;
  /** From the first pack on. */
  #adjusting: NodeJS.Timeout | undefined;
  #consumerTag: string | undefined;
  /** The delivery tags of the present consumer start here. */
  #firstTag = 1;
  #lastTag = 0;
  #flowing = false;
  #closing = false;
  /** How many of the acknowledgements' frames the last flush covered. */
  #flushed = 0;

  constructor(amqpChannel: Channel, options: SubscriptionOptions) {
    this.outlets = options.outlets;
    this.gone = this.#ending.signal;
    this.healedAt = options.healing ? performance.now() : -Infinity;
    this.#amqpChannel = amqpChannel;
    this.#options = options;
    this.#window = new Window(options.prefetch);
    this.#acks = new Acks(amqpChannel, this.#window);
    setMaxListeners(0, this.gone);
    amqpChannel.on('error', (error) => this.#end(reasonOf(error)));
    amqpChannel.on('close', () => this.#end(undefined));
  }

  get consuming(): boolean {
    return this.#consumerTag !== undefined;
  }

  async start(): Promise<void> {
    const { queue } = this.#options;
    await this.#amqpChannel.prefetch(this.#window.size);
    if (this.#closing) return;
    this.#flowing = true;
    this.#firstTag = this.#lastTag + 1;
    const { consumerTag } = await this.#amqpChannel.consume(queue, (message) => this.#receive(message));
    if (!this.gone.aborted) this.#consumerTag = consumerTag;
    this.#handOver();
  }

  /** A quorum queue reads the prefetch only for a new consumer. If the old one does not fill, it will do as it is. */
  resize(size: number): Promise<void> {
    return this.#acks.holdDuring(async () => {
      await this.#fillUntil(performance.now() + ON_THEIR_WAY);
      if (this.#consumerTag === undefined || !this.#full) return;
      await this.#amqpChannel.cancel(this.#consumerTag);
      this.#window.size = size;
      await this.start().catch((error: unknown) => this.drop(reasonOf(error)));
    });
  }

  /** Asks for no more deliveries, and keeps the channel for those that are held. */
  async stop(): Promise<void> {
    const consumerTag = this.#consumerTag;
    this.#consumerTag = undefined;
    if (consumerTag !== undefined) {
      await this.#acks.holdDuring(async () => {
        await this.#fillUntil(this.#acks.sentAt + ON_THEIR_WAY);
        await this.#amqpChannel.cancel(consumerTag);
      });
    }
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
    if (this.#flushed === this.#acks.frames) return;
    this.#flushed = this.#acks.frames;
    await this.#amqpChannel.prefetch(this.#window.size).catch(ignore);
  }

  drop(reason: string): void {
    this.#end(reason);
    void closeChannel(this.#amqpChannel);
  }

  /** Hands over no more deliveries from now on. `stopping` is a `stop` that its consumer has put in turn. */
  async close(stopping: Promise<void>): Promise<void> {
    this.#closing = true;
    this.#flowing = false;
    // An acknowledgement that left while the cancel waited for its turn would bring deliveries that nobody takes.
    const cancelled = this.#acks.holdDuring(() => stopping);
    await settlesWithin(Promise.allSettled([cancelled, ...this.#settling.keys()]), CLOSE_TIMEOUT);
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
    const deliveries = deliveriesOf(message, this);
    const room = this.#flowing && this.#early.length === 0 && this.#acks.unsettled < this.#options.prefetch;
    this.#lastTag = message.fields.deliveryTag;
    this.#acks.received(this.#lastTag, deliveries.length);
    this.#window.received(deliveries.length);
    if (deliveries.length > 1) this.#adjusting ??= setInterval(() => this.#adjust(), ADJUST_EVERY).unref();
    if (room) for (const delivery of deliveries) this.#options.onDelivery(delivery);
    else this.#early.push(deliveries);
  }

  #adjust(): void {
    const size = this.#window.wanted({ messages: this.#acks.unsettled, calls: this.#acks.calls });
    if (size !== this.#window.size) this.#options.onResize(size);
  }

  /** The present consumer has all that its window allows, so nothing is on its way to it. */
  get #full(): boolean {
    return this.#acks.outstandingFrom(this.#firstTag) >= this.#window.size;
  }

  /** The broker takes back what reaches a cancelled consumer, and marks it redelivered, as if a worker had died with it. */
  async #fillUntil(deadline: number): Promise<void> {
    while (performance.now() < deadline && !this.gone.aborted && !this.#full) await sleep(2);
  }

  #handOver(): void {
    while (this.#flowing && this.#acks.unsettled - this.#early.length < this.#options.prefetch) {
      const deliveries = this.#early.shift();
      if (!deliveries) return;
      for (const delivery of deliveries) this.#options.onDelivery(delivery);
    }
  }

  #end(reason: string | undefined): void {
    if (this.gone.aborted) return;
    this.#consumerTag = undefined;
    this.#flowing = false;
    clearInterval(this.#adjusting);
    this.#ending.abort();
    for (const resolve of this.#settling.values()) resolve(false);
    this.#options.onEnd(reason);
  }
}
