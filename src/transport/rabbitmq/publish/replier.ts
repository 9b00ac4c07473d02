import type { Channel } from 'amqplib';
import type { Logger } from '../../../util/logger.js';
import { settlesWithin } from '../../../util/timers.js';
import { encodePack, fitsPack, intoPacks } from '../../../wire/descriptor/pack.js';
import type { OutgoingReply } from '../../transport.js';
import { backOff } from '../connection/backoff.js';
import { reasonOf } from '../connection/errors.js';
import type { OpenConnection, ManagedConnection } from '../connection/managed-connection.js';
import { CLOSE_TIMEOUT_MS, closeChannel } from '../connection/session.js';
import { JSON_TYPE, readsPacks, tokensHeader } from '../headers.js';

/** What may wait while the broker is away or blocked. Beyond it the oldest replies are dropped. */
const MAX_WAITING = 10_000;
const MAX_WAITING_BYTES = 64 * 1024 * 1024;

/** Sends replies, unconfirmed and on an AMQP channel of their own, so that no reply can hold up anything else. */
export class Replier {
  readonly #connection: ManagedConnection;
  readonly #logger: Logger;
  readonly #waiting: OutgoingReply[] = [];
  #bytes = 0;
  #dropping = false;
  #amqpChannel: Channel | undefined;
  #opening: Promise<void> | undefined;

  constructor(connection: ManagedConnection, logger: Logger) {
    this.#connection = connection;
    this.#logger = logger;
  }

  /** Opens the channel ahead of the first reply, which would otherwise leave after its acknowledgement. */
  async prepare(): Promise<void> {
    const { current } = this.#connection;
    if (current && !this.#amqpChannel && this.#connection.trouble === undefined) this.#opening ??= this.#open(current);
    if (this.#opening) await settlesWithin(this.#opening, CLOSE_TIMEOUT_MS);
  }

  /**
   * Queues a reply until the next tick, so that replies can share a pack and still leave before their acknowledgements.
   */
  send(reply: OutgoingReply): void {
    if (this.#waiting.push(reply) === 1) process.nextTick(() => this.pump());
    this.#bytes += reply.body.length;
    if (this.#waiting.length > MAX_WAITING || this.#bytes > MAX_WAITING_BYTES) this.pump();
    while (this.#waiting.length > MAX_WAITING || this.#bytes > MAX_WAITING_BYTES) {
      this.#bytes -= this.#waiting.shift()?.body.length ?? 0;
      if (!this.#dropping)
        this.#logger.warn(
          { event: 'replies_dropped' },
          'Too many replies are waiting for the broker; the oldest are dropped.',
        );
      this.#dropping = true;
    }
  }

  /** Writes the replies that wait, if that is possible now. */
  pump(): void {
    const { current, trouble } = this.#connection;
    if (!current || trouble !== undefined || this.#waiting.length === 0) return;
    if (!this.#amqpChannel) return void (this.#opening ??= this.#open(current));
    for (const replies of groupIntoMessages(this.#waiting.splice(0))) this.#write(this.#amqpChannel, replies);
    this.#bytes = 0;
    this.#dropping = false;
  }

  /** Lets the last replies reach the broker. */
  async close(): Promise<void> {
    this.pump();
    if (this.#opening) await settlesWithin(this.#opening, CLOSE_TIMEOUT_MS);
    if (this.#amqpChannel && this.#connection.trouble === undefined) await closeChannel(this.#amqpChannel);
  }

  #write(amqpChannel: Channel, replies: readonly OutgoingReply[]): void {
    const { to, body } = replies[0] as OutgoingReply;
    try {
      if (replies.length === 1)
        amqpChannel.publish('', to.queue, body, { correlationId: to.token, contentType: JSON_TYPE });
      else {
        const headers = tokensHeader(replies.map((reply) => reply.to.token));
        amqpChannel.publish('', to.queue, encodePack(replies), { headers, contentType: JSON_TYPE });
      }
    } catch (error) {
      this.#logger.warn({ event: 'reply_failed' }, `A reply could not be sent: ${reasonOf(error)}.`);
    }
  }

  async #open({ session }: OpenConnection): Promise<void> {
    try {
      const amqpChannel = await session.channel();
      amqpChannel.on('error', (error) =>
        this.#logger.error({ event: 'reply_refused' }, `The broker refused a reply: ${reasonOf(error)}.`),
      );
      amqpChannel.on('close', () => (this.#amqpChannel = undefined));
      this.#amqpChannel = amqpChannel;
    } catch {
      await backOff(1, this.#connection.closing);
    }
    this.#opening = undefined;
    this.pump();
  }
}

/** Groups replies into messages: packs for a requester that can read them, and otherwise one reply in each. */
function groupIntoMessages(replies: OutgoingReply[]): OutgoingReply[][] {
  if (replies.length === 1) return [replies];
  const alone: OutgoingReply[][] = [];
  const byQueue = new Map<string, OutgoingReply[]>();
  for (const reply of replies) {
    if (!readsPacks(reply.to) || !fitsPack(reply.body)) alone.push([reply]);
    else if (!byQueue.get(reply.to.queue)?.push(reply)) byQueue.set(reply.to.queue, [reply]);
  }
  return alone.concat([...byQueue.values()].flatMap(intoPacks));
}
