import { setImmediate as nextTick, setTimeout as sleep } from 'node:timers/promises';
import type { Channel, Message } from 'amqplib';
import { settlesWithin } from '../../../util/timers.js';
import type { Session } from '../connection/session.js';
import { Acks } from '../consume/acks.js';

/** How long to wait for messages before asking whether the queue still has any. */
const QUIET = 500;
/** How long the broker is given to put a page back. */
const RETURN_TIMEOUT = 2000;

/**
 * A run of messages from the front of a queue, held unacknowledged. Each page has an AMQP channel to itself, because
 * closing a channel is the only way in which a quorum queue takes many messages back in their order.
 */
export class Page {
  readonly acks: Acks;
  /** Its channel has closed, and the broker has taken its messages back. */
  lost = false;
  readonly #amqpChannel: Channel;
  readonly #queue: string;
  #removing: Promise<void> | undefined;

  static async open(session: Session, queue: string): Promise<Page> {
    return new Page(await session.channel(), queue);
  }

  private constructor(amqpChannel: Channel, queue: string) {
    this.#amqpChannel = amqpChannel;
    this.#queue = queue;
    this.acks = new Acks(amqpChannel);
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
    for (let seen = -1; !(await settlesWithin(full, QUIET)); seen = messages.length) {
      const { messageCount } = await this.#amqpChannel.checkQueue(this.#queue);
      if (messageCount === 0 && messages.length === seen) break;
    }
    await this.#amqpChannel.cancel(consumerTag);
    // amqplib keeps nothing of a cancelled consumer, so the bodies live only as long as the caller holds them.
    return messages;
  }

  /** Takes one message, if there is one. The queue answers only once it has applied every earlier command. */
  async readThrough(): Promise<void> {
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

  /** Gives back what was not acknowledged, and resolves once it is in the queue again. */
  async giveBack(session: Session): Promise<void> {
    const waiting = async (): Promise<number> => (await session.inspect(this.#queue))?.messageCount ?? Infinity;
    const expected = (await waiting()) + this.acks.unsettled;
    await this.#amqpChannel.close();
    const deadline = performance.now() + RETURN_TIMEOUT;
    while ((await waiting()) < expected && performance.now() < deadline) await sleep(1);
  }
}
