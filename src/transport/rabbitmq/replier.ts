import type { Channel } from 'amqplib';
import { settlesWithin } from '../../call/duration.js';
import type { Logger } from '../../call/logger.js';
import type { ReplyAddress } from '../transport.js';
import { backOff } from './backoff.js';
import { reasonOf } from './errors.js';
import { JSON_TYPE } from './headers.js';
import type { Line, Link } from './link.js';
import { CLOSE_TIMEOUT, closeChannel } from './session.js';

/** What may wait while the broker is away or blocked. Past it the oldest go, whose callers have waited longest. */
const MAX_COUNT = 10_000;
const MAX_BYTES = 64 * 1024 * 1024;

interface Reply {
  readonly to: ReplyAddress;
  readonly body: Buffer;
}

/** Sends replies, unconfirmed and on an AMQP channel of their own, so that no reply can hold up anything else. */
export class Replier {
  readonly #link: Link;
  readonly #logger: Logger;
  readonly #waiting: Reply[] = [];
  #bytes = 0;
  #dropping = false;
  #amqpChannel: Channel | undefined;
  #opening: Promise<void> | undefined;

  constructor(link: Link, logger: Logger) {
    this.#link = link;
    this.#logger = logger;
  }

  /** Opens the channel ahead of the first reply, which would otherwise leave after its acknowledgement. */
  async prepare(): Promise<void> {
    const { line } = this.#link;
    if (line && !this.#amqpChannel && this.#link.trouble === undefined) this.#opening ??= this.#open(line);
    if (this.#opening) await settlesWithin(this.#opening, CLOSE_TIMEOUT);
  }

  send(reply: Reply): void {
    if (this.#amqpChannel && this.#waiting.length === 0 && this.#link.trouble === undefined) {
      this.#write(this.#amqpChannel, reply);
      return;
    }
    this.#waiting.push(reply);
    this.#bytes += reply.body.length;
    while (this.#waiting.length > MAX_COUNT || this.#bytes > MAX_BYTES) {
      this.#bytes -= this.#waiting.shift()?.body.length ?? 0;
      if (!this.#dropping) this.#logger.warn('Too many replies are waiting for the broker; the oldest are dropped.');
      this.#dropping = true;
    }
    this.pump();
  }

  /** Writes the replies that wait, if that is possible now. */
  pump(): void {
    const { line, trouble } = this.#link;
    if (!line || trouble !== undefined || this.#waiting.length === 0) return;
    if (!this.#amqpChannel) return void (this.#opening ??= this.#open(line));
    for (const reply of this.#waiting.splice(0)) this.#write(this.#amqpChannel, reply);
    this.#bytes = 0;
    this.#dropping = false;
  }

  /** Lets the last replies reach the broker. */
  async close(): Promise<void> {
    if (this.#opening) await settlesWithin(this.#opening, CLOSE_TIMEOUT);
    if (this.#amqpChannel && this.#link.trouble === undefined) await closeChannel(this.#amqpChannel);
  }

  #write(amqpChannel: Channel, { to, body }: Reply): void {
    try {
      amqpChannel.publish('', to.queue, body, { correlationId: to.token, contentType: JSON_TYPE });
    } catch (error) {
      this.#logger.warn(`A reply could not be sent: ${reasonOf(error)}.`);
    }
  }

  async #open({ session }: Line): Promise<void> {
    try {
      const amqpChannel = await session.channel();
      amqpChannel.on('error', (error) => this.#logger.error(`The broker refused a reply: ${reasonOf(error)}.`));
      amqpChannel.on('close', () => (this.#amqpChannel = undefined));
      this.#amqpChannel = amqpChannel;
    } catch {
      await backOff(1, this.#link.closing);
    }
    this.#opening = undefined;
    this.pump();
  }
}
