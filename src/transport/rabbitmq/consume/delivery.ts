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
/** By then the broker has given up on the connections that an outage left half-open, and taken their messages back. */
const AFTERMATH = 60_000;

/** Where the things that take a delivery's place are sent. */
export interface Outlets {
  readonly publisher: Publisher;
  readonly replier: Replier;
  readonly logger: Logger;
}

/** The AMQP channel that a delivery came on. A tag means nothing on any other. */
export interface Origin {
  readonly outlets: Outlets;
  /** Aborted once the channel is gone. */
  readonly gone: AbortSignal;
  /** When it took the place of a channel that was lost, by `performance.now()`. */
  readonly healedAt: number;
  acknowledge(tag: number): void;
  /** Resolves as `settling` does, or to false as soon as the channel is gone. */
  track(settling: Promise<boolean>): Promise<boolean>;
  /** Gives up the channel, and with it every delivery that it holds. */
  drop(reason: string): void;
}

/** The calls in a message: one, or those of a pack. Each is settled by itself, and a copy of one goes alone. */
export function deliveriesOf(message: Message, origin: Origin): Delivery[] {
  const { properties } = message;
  const content = readBody(message, origin.outlets.logger);
  const replyTo = readReplyAddress(properties);
  const packed = decodePack(content);
  if (!packed) return [new RabbitDelivery(message, origin, content, readMetadata(properties.headers), replyTo)];
  const tokens = readTokens(properties);
  return packed.map(
    (body, index) =>
      new RabbitDelivery(message, origin, body, FRESH_METADATA, replyTo && { ...replyTo, token: tokens[index] }),
  );
}

class RabbitDelivery implements Delivery {
  readonly redelivered: boolean;
  readonly afterOutage: boolean;
  readonly readyAt: number | undefined;
  readonly #tag: number;
  readonly #origin: Origin;
  #finished = false;

  constructor(
    { fields, properties }: Message,
    origin: Origin,
    readonly body: Buffer,
    readonly metadata: DeliveryMetadata,
    readonly replyTo: ReplyAddress | undefined,
  ) {
    this.redelivered = fields.redelivered;
    this.afterOutage = fields.redelivered && performance.now() - origin.healedAt < AFTERMATH;
    this.readyAt = readReadyAt(properties);
    this.#tag = fields.deliveryTag;
    this.#origin = origin;
  }

  get lost(): boolean {
    return this.#origin.gone.aborted;
  }

  settle(settlement: Settlement): Promise<boolean> {
    if (this.lost) return LOST;
    if (settlement.publish?.length || settlement.park?.length) return this.#origin.track(this.#replace(settlement));
    this.#finish(settlement);
    return SETTLED;
  }

  async #replace(settlement: Settlement): Promise<boolean> {
    const { gone, outlets } = this.#origin;
    const { publish = [], park = [] } = settlement;
    await Promise.all([
      ...publish.map((copy) => this.#store(copy.id, () => outlets.publisher.publish(copy, gone, true))),
      ...park.map((parked) => this.#store(parked.id, () => outlets.publisher.park(parked, gone))),
    ]);
    if (this.lost) return false;
    this.#finish(settlement);
    return true;
  }

  /** Resolves once the copy is stored, or the delivery is lost. */
  async #store(id: string, write: () => Promise<void>): Promise<void> {
    const { gone, outlets } = this.#origin;
    for (let failures = 0; !gone.aborted; failures++) {
      try {
        await write();
        return;
      } catch (error) {
        // It may not be written twice, and may not be stored. Only a redelivery of the original honours both.
        if (error instanceof CallError && error.code === 'outcome_unknown') this.#origin.drop(messageOf(error));
        if (failures === 0 && !this.lost) {
          outlets.logger.warn({ id }, `A call is held until its copy can be stored. ${messageOf(error)}`);
        }
        await backOff(failures, gone);
      }
    }
  }

  #finish({ replies }: Settlement): void {
    // A second time would be taken for another call of its pack.
    if (this.#finished) return;
    this.#finished = true;
    if (replies) for (const reply of replies) this.#origin.outlets.replier.send(reply);
    this.#origin.acknowledge(this.#tag);
  }
}
