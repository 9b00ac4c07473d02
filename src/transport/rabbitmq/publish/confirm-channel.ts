import type { ConfirmChannel, Message, MessageProperties, Options } from 'amqplib';
import { InFlightMap } from '../../../util/in-flight-map.js';
import { decodePack } from '../../../wire/descriptor/pack.js';
import type { ReplyListener } from '../../transport.js';
import { ACCESS_REFUSED, NOT_FOUND, reasonOf, replyCode } from '../connection/errors.js';
import { closeChannel, ignore } from '../connection/session.js';
import { DIRECT_REPLY_TO, ID, ownToken, readTokens, type Headers } from '../headers.js';
import type { Route } from '../topology/topology.js';
import type { Pending } from './pending-publishes.js';

/** What may be unconfirmed at once. The rest waits in the outbox, where its outcome is still certain. */
const WINDOW_COUNT = 2000;
const WINDOW_BYTES = 16 * 1024 * 1024;
/** No broker is set to refuse a message as small as this. */
const SURELY_SMALL = 1024;

/** One write of a letter. */
export interface Write {
  readonly pending: Pending;
  readonly route: Route;
  readonly routingKey: string;
  returned: boolean;
}

/** What became of a write. After `doubtful` it may be stored; after anything else but `stored` it surely is not. */
export type Verdict =
  | { readonly is: 'stored' | 'unroutable' | 'declined' | 'discarded' | 'doubtful' }
  | { readonly is: 'refused'; readonly code: 'too_large' | 'forbidden'; readonly cause: string };

export interface WriterEvents {
  onVerdict(write: Write, verdict: Verdict): void;
  /** The AMQP channel is gone, and every write has had its verdict. */
  onEnd(): void;
  listener(): ReplyListener | undefined;
}

const STORED: Verdict = { is: 'stored' };

/** One AMQP channel in confirm mode: it writes letters, says what became of each, and receives their replies. */
export class Writer {
  readonly #amqpChannel: ConfirmChannel;
  readonly #events: WriterEvents;
  /** In the order of writing. */
  readonly #unconfirmed = new InFlightMap<Write>();
  #bytes = 0;
  #largest = SURELY_SMALL;
  #listening = false;
  #ended = false;
  #error: unknown;

  constructor(amqpChannel: ConfirmChannel, events: WriterEvents) {
    this.#amqpChannel = amqpChannel;
    this.#events = events;
    amqpChannel.on('error', (error) => (this.#error = error));
    amqpChannel.on('return', (message) => this.#returned(message));
    // Ahead of amqplib's own listener, which reports each lost confirmation just as it does a refusal.
    amqpChannel.prependListener('close', () => this.#end());
  }

  /**
   * Whether a body of this size may be written now. One that is larger than any before waits for all confirmations:
   * if the broker closes the channel over it, no other message is then left in doubt.
   */
  hasRoomFor(size: number): boolean {
    if (this.#ended) return false;
    if (this.#unconfirmed.size === 0) return true;
    if (this.#unconfirmed.size >= WINDOW_COUNT || this.#bytes >= WINDOW_BYTES) return false;
    if (size <= this.#largest) return true;
    // A write that has timed out may never be confirmed, and must not hold up the line for ever.
    for (const { pending } of this.#unconfirmed) if (pending.state !== 'done') return false;
    return true;
  }

  /** Throws, having written nothing, if amqplib cannot encode the message. */
  write(pending: Pending, route: Route, routingKey: string): void {
    const { body, properties } = pending.letter;
    if (!this.#listening && properties.replyTo === DIRECT_REPLY_TO) this.#listen();
    const write: Write = { pending, route, routingKey, returned: false };
    this.#amqpChannel.publish(route.exchange, routingKey, body, properties, (nack) => this.#confirmed(write, nack));
    pending.state = 'written';
    this.#unconfirmed.add(write);
    this.#bytes += body.length;
    if (body.length > this.#largest) this.#largest = body.length;
  }

  /** Frames keep their order on a channel, so the request that follows need not wait for the answer to this. */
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
    this.#bytes -= write.pending.letter.body.length;
    this.#events.onVerdict(write, nack ? { is: 'declined' } : write.returned ? { is: 'unroutable' } : STORED);
  }

  /** A return comes before its confirmation, but bears no number. */
  #returned({ fields, properties, content }: Message): void {
    for (const write of this.#unconfirmed) {
      const { body, properties: written } = write.pending.letter;
      if (write.returned || !sameText(write.routingKey, fields.routingKey) || !body.equals(content)) continue;
      if (!isSameLetter(written, properties)) continue;
      write.returned = true;
      return;
    }
  }

  #end(): void {
    this.#ended = true;
    const writes = [...this.#unconfirmed];
    this.#unconfirmed.clear();
    const culprit = findCulprit(writes, this.#error);
    for (const [index, write] of writes.entries()) {
      // The broker ignores whatever follows the message over which it closes a channel.
      const ignored = culprit !== undefined && index > culprit.index;
      if (index === culprit?.index) this.#events.onVerdict(write, culprit.verdict);
      else this.#events.onVerdict(write, { is: write.returned ? 'unroutable' : ignored ? 'discarded' : 'doubtful' });
    }
    // Publishes that were confirmed in this tick must be seen to have resolved before the listener is told.
    if (this.#listening) setImmediate(() => this.#events.listener()?.onLost());
    this.#events.onEnd();
  }
}

/** The first write that the broker surely did not take, if it closed the channel over one. */
function findCulprit(writes: readonly Write[], error: unknown): { index: number; verdict: Verdict } | undefined {
  const code = replyCode(error);
  if (code === undefined) return undefined;
  const reason = reasonOf(error);
  const found = (index: number, verdict: Verdict): ReturnType<typeof findCulprit> =>
    index < 0 ? undefined : { index, verdict };

  const limit = /message size \d+ is larger than .*?(\d+)/.exec(reason)?.[1];
  if (limit !== undefined) {
    const cause = `The broker refused its size (${reason}). Send less, or raise the broker's max_message_size.`;
    const index = writes.findIndex(({ pending }) => pending.letter.body.length > Number(limit));
    return found(index, { is: 'refused', code: 'too_large', cause });
  }
  // The exchange may have gone between two writes to it, so only the last of them is certain.
  const last = writes.findLastIndex(({ route }) => reason.includes(`exchange '${route.exchange}'`));
  if (code === NOT_FOUND) return found(last, { is: 'unroutable' });
  if (code !== ACCESS_REFUSED) return undefined;
  const cause = `The broker refused it (${reason}). Grant its user the permission to write there.`;
  return found(last, { is: 'refused', code: 'forbidden', cause });
}

/** Letters with one body can still be different calls, or be answered to different callers. */
function isSameLetter(written: Options.Publish, read: MessageProperties): boolean {
  const id = (written.headers as Headers | undefined)?.[ID] as string | undefined;
  return sameText(id, read.headers?.[ID]) && sameText(written.correlationId, read.correlationId);
}

/** Whether `read` is `written` after a trip through UTF-8, which does not keep a lone surrogate. */
function sameText(written: string | undefined, read: unknown): boolean {
  return written === read || (written !== undefined && Buffer.from(written).toString() === read);
}
