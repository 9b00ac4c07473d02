import type { ConfirmChannel as AmqpConfirmChannel, Message, MessageProperties, Options } from 'amqplib';
import { InFlightMap } from '../../../util/in-flight-map.js';
import { decodePack } from '../../../wire/descriptor/pack.js';
import type { ReplyListener } from '../../transport.js';
import { ACCESS_REFUSED, NOT_FOUND, reasonOf, replyCode } from '../connection/errors.js';
import { closeChannel, ignore } from '../connection/session.js';
import { DIRECT_REPLY_TO, ID, ownToken, readTokens, type Headers } from '../headers.js';
import type { Route } from '../topology/topology.js';
import type { PendingPublish } from './pending-publishes.js';

/** What may be unconfirmed at once. The rest stays unwritten, so that a lost connection does not leave it in doubt. */
const MAX_UNCONFIRMED = 2000;
const MAX_UNCONFIRMED_BYTES = 16 * 1024 * 1024;
/** No broker is configured to refuse a message of this size. */
const MAX_SAFE_BYTES = 1024;

/** One attempt to write a message to the broker. */
export interface Write {
  readonly pending: PendingPublish;
  readonly route: Route;
  readonly routingKey: string;
  returned: boolean;
}

/**
 * What became of a write. After `in_doubt` the message may be stored. After `unroutable`, `nacked`, `discarded` and
 * `refused` it is not.
 */
export type WriteResult =
  | { readonly kind: 'stored' | 'unroutable' | 'nacked' | 'discarded' | 'in_doubt' }
  | { readonly kind: 'refused'; readonly code: 'too_large' | 'forbidden'; readonly cause: string };

export interface ConfirmChannelEvents {
  onResult(write: Write, result: WriteResult): void;
  /** The AMQP channel has closed, and every write has had its result. */
  onEnd(): void;
  listener(): ReplyListener | undefined;
}

const STORED: WriteResult = { kind: 'stored' };

/**
 * One AMQP channel in confirm mode. It writes messages, reports the result of each write, and receives direct replies.
 */
export class ConfirmChannel {
  readonly #amqpChannel: AmqpConfirmChannel;
  readonly #events: ConfirmChannelEvents;
  /** In the order of writing. */
  readonly #unconfirmed = new InFlightMap<Write>();
  #bytes = 0;
  #largest = MAX_SAFE_BYTES;
  #listening = false;
  #ended = false;
  #error: unknown;

  constructor(amqpChannel: AmqpConfirmChannel, events: ConfirmChannelEvents) {
    this.#amqpChannel = amqpChannel;
    this.#events = events;
    amqpChannel.on('error', (error) => (this.#error = error));
    amqpChannel.on('return', (message) => this.#returned(message));
    // amqplib's own `close` listener fails each unconfirmed write just as a nack does. This one must run first, or a
    // write that is in doubt would be taken for one that was surely not stored.
    amqpChannel.prependListener('close', () => this.#end());
  }

  /**
   * Whether a body of this size may be written now. One that is larger than any before waits for all confirmations. If
   * the broker then closes the channel over its size, no other message is left in doubt.
   */
  hasRoomFor(size: number): boolean {
    if (this.#ended) return false;
    if (this.#unconfirmed.size === 0) return true;
    if (this.#unconfirmed.size >= MAX_UNCONFIRMED || this.#bytes >= MAX_UNCONFIRMED_BYTES) return false;
    if (size <= this.#largest) return true;
    // A write that has timed out may never be confirmed, so it is not waited for.
    for (const { pending } of this.#unconfirmed) if (pending.state !== 'done') return false;
    return true;
  }

  /** Throws, having written nothing, if amqplib cannot encode the message. */
  write(pending: PendingPublish, route: Route, routingKey: string): void {
    const { body, properties } = pending.outbound;
    if (!this.#listening && properties.replyTo === DIRECT_REPLY_TO) this.#listen();
    const write: Write = { pending, route, routingKey, returned: false };
    this.#amqpChannel.publish(route.exchange, routingKey, body, properties, (nack) => this.#confirmed(write, nack));
    pending.state = 'written';
    this.#unconfirmed.add(write);
    this.#bytes += body.length;
    if (body.length > this.#largest) this.#largest = body.length;
  }

  /** Consumes direct replies. A channel's frames keep their order, so the request can be written without waiting. */
  #listen(): void {
    this.#listening = true;
    const onMessage = (message: Message | null): void => {
      if (!message) return void closeChannel(this.#amqpChannel);
      const { content, properties } = message;
      const packed = properties.correlationId === undefined ? decodePack(content) : undefined;
      const tokens: unknown[] = packed ? readTokens(properties) : [properties.correlationId];
      for (const [index, body] of (packed ?? [content]).entries()) {
        const token = ownToken(tokens[index]);
        if (token !== undefined) this.#events.listener()?.onReply(token, body);
      }
    };
    this.#amqpChannel.consume(DIRECT_REPLY_TO, onMessage, { noAck: true }).catch(ignore);
  }

  #confirmed(write: Write, nack: unknown): void {
    if (!this.#unconfirmed.delete(write)) return;
    this.#bytes -= write.pending.outbound.body.length;
    this.#events.onResult(write, nack ? { kind: 'nacked' } : write.returned ? { kind: 'unroutable' } : STORED);
  }

  /**
   * Marks a write as unroutable. The broker returns a message before it confirms it, but a return has no sequence
   * number, so the write is found by its routing key, body and ids.
   */
  #returned({ fields, properties, content }: Message): void {
    for (const write of this.#unconfirmed) {
      const { body, properties: written } = write.pending.outbound;
      if (write.returned || !sameText(write.routingKey, fields.routingKey) || !body.equals(content)) continue;
      if (!hasSameIds(written, properties)) continue;
      write.returned = true;
      return;
    }
  }

  #end(): void {
    this.#ended = true;
    const writes = [...this.#unconfirmed];
    this.#unconfirmed.clear();
    const rejected = findRejectedWrite(writes, this.#error);
    for (const [index, write] of writes.entries()) {
      // The broker ignores whatever follows the message over which it closes a channel.
      const ignored = rejected !== undefined && index > rejected.index;
      if (index === rejected?.index) this.#events.onResult(write, rejected.result);
      else this.#events.onResult(write, { kind: write.returned ? 'unroutable' : ignored ? 'discarded' : 'in_doubt' });
    }
    // Deferred, so that the listener already knows which requests were confirmed when it learns that replies are lost.
    if (this.#listening) setImmediate(() => this.#events.listener()?.onLost());
    this.#events.onEnd();
  }
}

/** The first write that the broker surely did not take, if it closed the channel over one. */
function findRejectedWrite(
  writes: readonly Write[],
  error: unknown,
): { index: number; result: WriteResult } | undefined {
  const code = replyCode(error);
  if (code === undefined) return undefined;
  const reason = reasonOf(error);
  const found = (index: number, result: WriteResult): ReturnType<typeof findRejectedWrite> =>
    index < 0 ? undefined : { index, result };

  const limit = /message size \d+ is larger than .*?(\d+)/.exec(reason)?.[1];
  if (limit !== undefined) {
    const cause = `The broker refused its size (${reason}). Send less, or raise the broker's max_message_size.`;
    const index = writes.findIndex(({ pending }) => pending.outbound.body.length > Number(limit));
    return found(index, { kind: 'refused', code: 'too_large', cause });
  }
  // The exchange may have been deleted between two writes to it, so only the last of them has surely failed.
  const last = writes.findLastIndex(({ route }) => reason.includes(`exchange '${route.exchange}'`));
  if (code === NOT_FOUND) return found(last, { kind: 'unroutable' });
  if (code !== ACCESS_REFUSED) return undefined;
  const cause = `The broker refused it (${reason}). Grant its user the permission to write there.`;
  return found(last, { kind: 'refused', code: 'forbidden', cause });
}

/** Messages with the same body can still be different calls, or have different callers, so their ids are compared. */
function hasSameIds(written: Options.Publish, read: MessageProperties): boolean {
  const id = (written.headers as Headers | undefined)?.[ID] as string | undefined;
  return sameText(id, read.headers?.[ID]) && sameText(written.correlationId, read.correlationId);
}

/** Whether `read` is `written` after a trip through UTF-8, which does not keep a lone surrogate. */
function sameText(written: string | undefined, read: unknown): boolean {
  return written === read || (written !== undefined && Buffer.from(written).toString() === read);
}
