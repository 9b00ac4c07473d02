import { setImmediate as nextTick, setTimeout as sleep } from 'node:timers/promises';
import type { Channel, Message } from 'amqplib';
import { settlesWithin } from '../../../util/timers.js';
import type { Session } from '../connection/session.js';
import { AckBatcher } from '../consume/ack-batcher.js';

/** How long to wait for messages before asking whether the queue still has any. */
const QUIET_MS = 500;
/** How long the broker is given to put a page back. */
const REQUEUE_TIMEOUT_MS = 2000;

/**
 * A batch of messages from the front of a queue, held unacknowledged. Each page has its own AMQP channel, because
 * closing a channel is the only way to have a quorum queue requeue many messages in their order.
 */
export class Page {
  readonly acks: AckBatcher;
  /** Its channel has closed, and the broker has taken its messages back. */
  lost = false;
  readonly #amqpChannel: Channel;
  readonly #queue: string;
  #removing: Promise<void> | undefined;

  static async open(session: Session, queue: string): Promise<Page> {
    return new Page(await session.channel(), queue);
  }

  constructor(amqpChannel: Channel, queue: string) {
    this.#amqpChannel = amqpChannel;
    this.#queue = queue;
    this.acks = new AckBatcher(amqpChannel);
    amqpChannel.on('close', () => (this.lost = true));
  }

  /** Takes `size` messages, or fewer if the queue runs out. */
  async read(size: number): Promise<Message[]> {
    const messages: Message[] = [];
    let fill: () => void;
    const full = new Promise<void>((resolve) => (fill = resolve));
    await this.#amqpChannel.prefetch(size);
    const { consumerTag } = await this.#amqpChannel.consume(this.#queue, (message) => {
      if (message) this.acks.received(message.fields.deliveryTag);
      if (!message || messages.push(message) === size) fill();
    });
    for (let seen = -1; !(await settlesWithin(full, QUIET_MS)); seen = messages.length) {
      const { messageCount } = await this.#amqpChannel.checkQueue(this.#queue);
      if (messageCount === 0 && messages.length === seen) break;
    }
    await this.#amqpChannel.cancel(consumerTag);
    // amqplib keeps nothing of a cancelled consumer, so the bodies live only as long as the caller holds them.
    return messages;
  }

  /** Waits until the queue has applied every earlier command, by asking it for one message. */
  async awaitApplied(): Promise<void> {
    const message = await this.#amqpChannel.get(this.#queue);
    if (message) this.acks.received(message.fields.deliveryTag);
  }

  /** Acknowledges a message, and resolves once the broker has read that. The removals of one tick share the wait. */
  remove(tag: number): Promise<void> {
    this.acks.settle(tag);
    this.#removing ??= nextTick().then(async () => {
      this.#removing = undefined;
      this.acks.send();
      await this.#amqpChannel.prefetch(1);
    });
    return this.#removing;
  }

  /** Requeues what was not acknowledged, and waits until the queue counts it again. */
  async requeue(session: Session): Promise<void> {
    const waiting = async (): Promise<number> => (await session.inspect(this.#queue))?.messageCount ?? Infinity;
    const expected = (await waiting()) + this.acks.unsettled;
    await this.#amqpChannel.close();
    const deadline = performance.now() + REQUEUE_TIMEOUT_MS;
    while ((await waiting()) < expected && performance.now() < deadline) await sleep(1);
  }
}
