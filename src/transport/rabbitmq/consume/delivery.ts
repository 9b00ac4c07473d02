import type { Message } from 'amqplib';
import { messageOf } from '../../../call/error-record.js';
import { CallError } from '../../../call/errors.js';
import type { Logger } from '../../../util/logger.js';
import { decodePack } from '../../../wire/descriptor/pack.js';
import {
  FRESH_METADATA,
  type Delivery,
  type DeliveryMetadata,
  type ReplyAddress,
  type Settlement,
} from '../../transport.js';
import { readBody } from '../body.js';
import { backOff } from '../connection/backoff.js';
import { readMetadata, readReadyAt, readReplyAddress, readTokens } from '../headers.js';
import type { Publisher } from '../publish/publisher.js';
import type { Replier } from '../publish/replier.js';

const SETTLED = Promise.resolve(true);
const LOST = Promise.resolve(false);
/**
 * For this long after a recovery, a redelivery is blamed on the outage and not on a crash. The broker needs that time
 * to drop the half-open connections and requeue their messages.
 */
const AFTER_OUTAGE_MS = 60_000;

/** What a settlement needs to send its copies and replies. */
export interface Senders {
  readonly publisher: Publisher;
  readonly replier: Replier;
  readonly logger: Logger;
}

/** The AMQP channel that a delivery came on. Its delivery tag is valid only on that channel. */
export interface DeliveryChannel {
  readonly senders: Senders;
  /** Aborted once the channel is gone. */
  readonly gone: AbortSignal;
  /** When it took the place of a channel that was lost, by `performance.now()`. */
  readonly recoveredAt: number;
  acknowledge(tag: number): void;
  /** Resolves as `settling` does, or to false as soon as the channel is gone. */
  track(settling: Promise<boolean>): Promise<boolean>;
  /** Closes the channel, so that the broker redelivers everything that is unacknowledged on it. */
  drop(reason: string): void;
}

/** One delivery for each call in a message. The calls of a pack are settled, retried and parked one by one. */
export function deliveriesOf(message: Message, channel: DeliveryChannel): Delivery[] {
  const { properties } = message;
  const content = readBody(message, channel.senders.logger);
  const replyTo = readReplyAddress(properties);
  const packed = decodePack(content);
  if (!packed) return [new RabbitDelivery(message, channel, content, readMetadata(properties.headers), replyTo)];
  const tokens = readTokens(properties);
  return packed.map(
    (body, index) =>
      new RabbitDelivery(message, channel, body, FRESH_METADATA, replyTo && { ...replyTo, token: tokens[index] }),
  );
}

class RabbitDelivery implements Delivery {
  readonly redelivered: boolean;
  readonly afterOutage: boolean;
  readonly readyAt: number | undefined;
  readonly #tag: number;
  readonly #channel: DeliveryChannel;
  #finished = false;

  constructor(
    { fields, properties }: Message,
    channel: DeliveryChannel,
    readonly body: Buffer,
    readonly metadata: DeliveryMetadata,
    readonly replyTo: ReplyAddress | undefined,
  ) {
    this.redelivered = fields.redelivered;
    this.afterOutage = fields.redelivered && performance.now() - channel.recoveredAt < AFTER_OUTAGE_MS;
    this.readyAt = readReadyAt(properties);
    this.#tag = fields.deliveryTag;
    this.#channel = channel;
  }

  get lost(): boolean {
    return this.#channel.gone.aborted;
  }

  settle(settlement: Settlement): Promise<boolean> {
    if (this.lost) return LOST;
    if (settlement.publish?.length || settlement.park?.length)
      return this.#channel.track(this.#storeCopiesAndFinish(settlement));
    this.#finish(settlement);
    return SETTLED;
  }

  async #storeCopiesAndFinish(settlement: Settlement): Promise<boolean> {
    const { gone, senders } = this.#channel;
    const { publish = [], park = [] } = settlement;
    await Promise.all([
      ...publish.map((copy) => this.#storeCopy(copy.id, () => senders.publisher.publish(copy, gone, true))),
      ...park.map((parked) => this.#storeCopy(parked.id, () => senders.publisher.park(parked, gone))),
    ]);
    if (this.lost) return false;
    this.#finish(settlement);
    return true;
  }

  /** Retries a write until the broker has confirmed it, or the delivery is lost. */
  async #storeCopy(id: string, write: () => Promise<void>): Promise<void> {
    const { gone, senders } = this.#channel;
    for (let failures = 0; !gone.aborted; failures++) {
      try {
        await write();
        return;
      } catch (error) {
        // The copy must not be written twice, yet it may not have been stored. Dropping the channel has the broker
        // redeliver the original, so the call is not lost.
        if (error instanceof CallError && error.code === 'outcome_unknown') this.#channel.drop(messageOf(error));
        if (failures === 0 && !this.lost) {
          senders.logger.warn(
            { event: 'settlement_delayed', id },
            `A call is held until its copy can be stored. ${messageOf(error)}`,
          );
        }
        await backOff(failures, gone);
      }
    }
  }

  #finish({ replies }: Settlement): void {
    // Acknowledgements are counted for each pack, so a second one would be credited to a call that is still running.
    if (this.#finished) return;
    this.#finished = true;
    if (replies) for (const reply of replies) this.#channel.senders.replier.send(reply);
    this.#channel.acknowledge(this.#tag);
  }
}
