import type { Message } from 'amqplib';
import { formatDuration } from '../../../call/duration.js';
import { CallError } from '../../../call/errors.js';
import { quote } from '../../../util/text.js';
import { decodePack } from '../../../wire/descriptor/pack.js';
import type { Outgoing, ParkedEntry, ParkedQuery } from '../../transport.js';
import { readBody } from '../body.js';
import { failedTo } from '../connection/errors.js';
import { LOCK_TIMEOUT_MS, takeLock } from '../connection/lock.js';
import { ignore, type Session } from '../connection/session.js';
import type { Publisher } from '../publish/publisher.js';
import type { Topology } from '../topology/topology.js';
import { readParked } from './message.js';
import { Page } from './page.js';

const MIN_PAGE_SIZE = 32;
const MAX_PAGE_SIZE = 2000;
const MAX_PAGE_BYTES = 16 * 1024 * 1024;
/** Hosted brokers end a connection with such words as "Too many unacked messages (max 1000)". */
const TOO_MANY_UNACKNOWLEDGED = /\bunack(ed|nowledged)\b/i;

/**
 * One pass over the dead queue, on its own connection. AMQP cannot browse a queue, so a scan consumes the messages,
 * leaves them unacknowledged, and requeues them at the end. An exclusive queue serves as a lock against other scans,
 * which would see only the messages that this one does not hold.
 */
export class Scan {
  readonly #session: Session;
  readonly #topology: Topology;
  readonly #publisher: Pick<Publisher, 'publish' | 'park'>;
  readonly #pages: Page[] = [];
  readonly #taking = new Set<Promise<unknown>>();
  #locked = false;
  #ended = false;
  #unread = 0;
  #read = 0;
  #pageSize = MIN_PAGE_SIZE;
  /** Whether the last message that was read had been requeued by an earlier scan. */
  #amongRequeued = false;

  constructor(session: Session, topology: Topology, publisher: Pick<Publisher, 'publish' | 'park'>) {
    this.#session = session;
    this.#topology = topology;
    this.#publisher = publisher;
  }

  /** How many parked calls it holds unacknowledged. The broker leaves those out of the queue's count. */
  get held(): number {
    return this.#pages.reduce((sum, page) => sum + (page.lost ? 0 : page.acks.unsettled), 0);
  }

  async *walk({ id, after }: ParkedQuery): AsyncGenerator<ParkedEntry> {
    let skipping = after !== undefined;
    try {
      await this.#lock();
      this.#unread = await this.#countUnread();
      while (this.#unread > 0) {
        const { page, messages } = await this.#nextPage();
        for (const message of messages) {
          // A message that the broker dead-lettered may still be in a declared charset.
          message.content = readBody(message);
          const packed = decodePack(message.content);
          if (packed) {
            await this.#split(page, message, packed);
            continue;
          }
          const parked = readParked(message, this.#topology);
          if (skipping) skipping = parked.id !== after;
          else if (id === undefined || parked.id === id) {
            yield { ...parked, take: this.#taker(page, message.fields.deliveryTag, parked.id) };
          }
        }
      }
    } catch (error) {
      throw this.#explain(error);
    } finally {
      // Whatever fails here, closing the connection gives everything back and frees the lock.
      await this.#finish().catch(ignore);
      await this.abort();
    }
    if (skipping) {
      throw new CallError('not_found', `No parked call has the id ${quote(after ?? '')}. List again from the start.`);
    }
  }

  /** Ends the scan at once. Nothing is lost, but the order of the parked calls may change. */
  abort(): Promise<void> {
    this.#ended = true;
    return this.#session.close();
  }

  /** amqplib fails a command with "Channel closed". The cause is in the reason for which the connection ended. */
  #explain(error: unknown): CallError {
    const { endReason } = this.#session;
    if (endReason !== undefined && TOO_MANY_UNACKNOWLEDGED.test(endReason)) {
      return new CallError(
        'unavailable',
        `The broker limits unacknowledged messages (${endReason}), and reading the parked calls holds each one that ` +
          'is read. None is lost. Set CALLBUS_STORE, so that workers move them to the ledger, or raise that limit.',
      );
    }
    return failedTo('read the parked calls', error instanceof CallError ? error : (endReason ?? error));
  }

  async #lock(): Promise<void> {
    if ((this.#locked = await takeLock(this.#session, this.#topology.scanLock))) return;
    const what = `Others have been reading the parked calls for ${formatDuration(LOCK_TIMEOUT_MS)}.`;
    throw new CallError('unavailable', `${what} Try again, or set CALLBUS_STORE, which lets many read at once.`);
  }

  async #nextPage(): Promise<{ page: Page; messages: Message[] }> {
    const size = Math.min(this.#pageSize, this.#unread);
    const page = await this.#openPage();
    const messages = await page.read(size);
    this.#read += messages.length;
    this.#unread = messages.length < size ? 0 : this.#unread - size;
    this.#amongRequeued = messages.at(-1)?.fields.redelivered ?? false;
    const bytes = messages.reduce((sum, { content }) => sum + content.length, 1);
    const fitting = (MAX_PAGE_BYTES * messages.length) / bytes;
    this.#pageSize = Math.ceil(Math.max(MIN_PAGE_SIZE, Math.min(this.#read / 2, fitting, MAX_PAGE_SIZE)));
    return { page, messages };
  }

  /**
   * Replaces a pack that the broker dead-lettered with one parked message for each call. This scan reads those last.
   */
  async #split(page: Page, message: Message, bodies: readonly Buffer[]): Promise<void> {
    await Promise.all(
      bodies.map((content) => this.#publisher.park(readParked({ ...message, content }, this.#topology))),
    );
    await page.remove(message.fields.deliveryTag);
    this.#unread = await this.#countUnread();
  }

  async #countUnread(): Promise<number> {
    return (await this.#session.inspect(this.#topology.dead.queue.name))?.messageCount ?? 0;
  }

  async #openPage(): Promise<Page> {
    const page = await Page.open(this.#session, this.#topology.dead.queue.name);
    this.#pages.push(page);
    return page;
  }

  #taker(page: Page, tag: number, id: string): ParkedEntry['take'] {
    let taken = false;
    const take = async (replacement: Outgoing | undefined): Promise<boolean> => {
      if (this.#ended || page.lost) {
        throw new CallError('unavailable', 'The scan ended before the parked call was taken. Try again.', { id });
      }
      if (taken) return false;
      taken = true;
      try {
        if (replacement) await this.#publisher.publish(replacement, undefined, false);
      } catch (error) {
        taken = false;
        throw error;
      }
      await page.remove(tag).catch(() => {
        const what = replacement ? 'The call was sent again, but its parked copy' : 'The parked call';
        throw new CallError('outcome_unknown', `${what} may remain: the connection was lost. List again.`, { id });
      });
      return true;
    };
    return (replacement) => {
      const taking = take(replacement);
      const forget = (): boolean => this.#taking.delete(taking);
      this.#taking.add(taking);
      taking.then(forget, forget);
      return taking;
    };
  }

  async #finish(): Promise<void> {
    this.#ended = true;
    await Promise.allSettled(this.#taking);
    // The queue puts requeued messages behind those that earlier scans requeued, and ahead of those never read. So the
    // order is kept only if this scan reads as far as the earlier ones did.
    while (this.#unread > 0 && this.#amongRequeued) await this.#nextPage();
    // RabbitMQ 3 drops acknowledgements that the queue has not yet applied when their channel closes.
    if (this.#pages.some((page) => page.acks.frames > 0)) await (await this.#openPage()).awaitApplied();
    for (const page of this.#pages) await page.requeue(this.#session);
    if (this.#locked) await this.#session.command((amqpChannel) => amqpChannel.deleteQueue(this.#topology.scanLock));
  }
}
