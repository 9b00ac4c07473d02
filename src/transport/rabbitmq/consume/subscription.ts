import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, Message } from 'amqplib';
import { settlesWithin } from '../../../util/timers.js';
import type { Delivery } from '../../transport.js';
import { reasonOf } from '../connection/errors.js';
import { CLOSE_TIMEOUT_MS, closeChannel, ignore } from '../connection/session.js';
import { AckBatcher } from './ack-batcher.js';
import { AdaptivePrefetch } from './adaptive-prefetch.js';
import { deliveriesOf, type DeliveryChannel, type Senders } from './delivery.js';

/**
 * RabbitMQ 3 buffers acknowledgements while a quorum queue is 32 commands behind, and drops them if the channel closes.
 * Nothing reports when they have been applied, so a channel that has sent that many waits before it closes.
 */
const MIN_FRAMES_TO_LINGER = 32;
const LINGER_MS = 100;
const ADJUST_INTERVAL_MS = 250;
/** How long the broker may take to send the messages for which an acknowledgement has made room. */
const IN_FLIGHT_MS = 50;

export interface SubscriptionOptions {
  readonly queue: string;
  readonly prefetch: number;
  /** Whether it replaces a subscription that was lost. */
  readonly recovering: boolean;
  readonly senders: Senders;
  readonly onDelivery: (delivery: Delivery) => void;
  /** Asks the consumer to call `resize` once no start or stop is under way. */
  readonly onResize: (size: number) => void;
  /** The channel is gone. There is no reason if the whole connection went, or if it was closed on purpose. */
  readonly onEnd: (reason: string | undefined) => void;
}

/** One AMQP channel that consumes one queue. It ends with the channel, and so do its deliveries. */
export class Subscription implements DeliveryChannel {
  readonly senders: Senders;
  readonly gone: AbortSignal;
  readonly recoveredAt: number;
  readonly #ending = new AbortController();
  readonly #amqpChannel: Channel;
  readonly #options: SubscriptionOptions;
  readonly #acks: AckBatcher;
  /**
   * Messages that arrived with no room for them. The broker counts prefetch for each consumer tag, so after a pause the
   * new tag gets a full prefetch on top of what the old one still holds.
   */
  readonly #buffered: Delivery[][] = [];
  readonly #settling = new Map<Promise<boolean>, (settled: boolean) => void>();
  readonly #prefetchLimit: AdaptivePrefetch;
  /** The timer that adapts the prefetch. It starts when the first pack arrives. */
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
    this.senders = options.senders;
    this.gone = this.#ending.signal;
    this.recoveredAt = options.recovering ? performance.now() : -Infinity;
    this.#amqpChannel = amqpChannel;
    this.#options = options;
    this.#prefetchLimit = new AdaptivePrefetch(options.prefetch);
    this.#acks = new AckBatcher(amqpChannel, this.#prefetchLimit);
    setMaxListeners(0, this.gone);
    amqpChannel.on('error', (error) => this.#end(reasonOf(error)));
    amqpChannel.on('close', () => this.#end(undefined));
  }

  get consuming(): boolean {
    return this.#consumerTag !== undefined;
  }

  async start(): Promise<void> {
    const { queue } = this.#options;
    await this.#amqpChannel.prefetch(this.#prefetchLimit.size);
    if (this.#closing) return;
    this.#flowing = true;
    this.#firstTag = this.#lastTag + 1;
    const { consumerTag } = await this.#amqpChannel.consume(queue, (message) => this.#receive(message));
    if (!this.gone.aborted) this.#consumerTag = consumerTag;
    this.#dispatchBuffered();
  }

  /**
   * Changes the prefetch by restarting the consumer, since a quorum queue reads it only for a new one. A consumer that
   * does not fill its prefetch is left alone, because the size is not what limits it.
   */
  resize(size: number): Promise<void> {
    return this.#acks.holdDuring(async () => {
      await this.#awaitInFlight(performance.now() + IN_FLIGHT_MS);
      if (this.#consumerTag === undefined || !this.#full) return;
      await this.#amqpChannel.cancel(this.#consumerTag);
      this.#prefetchLimit.size = size;
      await this.start().catch((error: unknown) => this.drop(reasonOf(error)));
    });
  }

  /** Asks for no more deliveries, and keeps the channel for those that are held. */
  async stop(): Promise<void> {
    const consumerTag = this.#consumerTag;
    this.#consumerTag = undefined;
    if (consumerTag !== undefined) {
      await this.#acks.holdDuring(async () => {
        await this.#awaitInFlight(this.#acks.sentAt + IN_FLIGHT_MS);
        await this.#amqpChannel.cancel(consumerTag);
      });
    }
    this.#flowing = false;
  }

  acknowledge(tag: number): void {
    this.#acks.settle(tag);
    if (this.#buffered.length > 0) queueMicrotask(() => this.#dispatchBuffered());
  }

  track(settling: Promise<boolean>): Promise<boolean> {
    return new Promise((resolve) => {
      this.#settling.set(settling, resolve);
      void settling.then(resolve).then(() => this.#settling.delete(settling));
    });
  }

  /**
   * Resolves once the broker has read every acknowledgement so far. Acknowledgements get no answer, but the broker
   * handles a channel's frames in order, so the answer to a harmless command proves that it has read them.
   */
  async flush(): Promise<void> {
    if (this.gone.aborted) return;
    this.#acks.send();
    if (this.#flushed === this.#acks.frames) return;
    this.#flushed = this.#acks.frames;
    await this.#amqpChannel.prefetch(this.#prefetchLimit.size).catch(ignore);
  }

  drop(reason: string): void {
    this.#end(reason);
    void closeChannel(this.#amqpChannel);
  }

  /** Dispatches nothing more, and closes the channel. `stopping` is the call of `stop` that the consumer has queued. */
  async close(stopping: Promise<void>): Promise<void> {
    this.#closing = true;
    this.#flowing = false;
    // Acknowledgements are held until the cancel is done, or the broker would send messages that nobody takes.
    const cancelled = this.#acks.holdDuring(() => stopping);
    await settlesWithin(Promise.allSettled([cancelled, ...this.#settling.keys()]), CLOSE_TIMEOUT_MS);
    if (this.gone.aborted) return;
    this.#acks.send();
    this.#end(undefined);
    if (this.#acks.frames >= MIN_FRAMES_TO_LINGER) await sleep(LINGER_MS);
    await closeChannel(this.#amqpChannel);
  }

  #receive(message: Message | null): void {
    // On RabbitMQ 4.3 a late acknowledgement would revive a cancelled consumer, so its channel is never used again.
    if (!message) this.drop('the broker cancelled the consumer, as it does when a queue is deleted');
    if (!message || this.gone.aborted) return;
    const deliveries = deliveriesOf(message, this);
    const room = this.#flowing && this.#buffered.length === 0 && this.#acks.unsettled < this.#options.prefetch;
    this.#lastTag = message.fields.deliveryTag;
    this.#acks.received(this.#lastTag, deliveries.length);
    this.#prefetchLimit.received(deliveries.length);
    if (deliveries.length > 1) this.#adjusting ??= setInterval(() => this.#adjust(), ADJUST_INTERVAL_MS).unref();
    if (room) for (const delivery of deliveries) this.#options.onDelivery(delivery);
    else this.#buffered.push(deliveries);
  }

  #adjust(): void {
    const size = this.#prefetchLimit.nextSize({ messages: this.#acks.unsettled, calls: this.#acks.calls });
    if (size !== this.#prefetchLimit.size) this.#options.onResize(size);
  }

  /** Whether the current consumer tag has used its whole prefetch, so that no message can be in flight to it. */
  get #full(): boolean {
    return this.#acks.outstandingFrom(this.#firstTag) >= this.#prefetchLimit.size;
  }

  /**
   * Waits for messages in flight before a cancel. The broker requeues what reaches a cancelled consumer and marks it as
   * redelivered, as if a worker had died with it.
   */
  async #awaitInFlight(deadline: number): Promise<void> {
    while (performance.now() < deadline && !this.gone.aborted && !this.#full) await sleep(2);
  }

  #dispatchBuffered(): void {
    while (this.#flowing && this.#acks.unsettled - this.#buffered.length < this.#options.prefetch) {
      const deliveries = this.#buffered.shift();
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
