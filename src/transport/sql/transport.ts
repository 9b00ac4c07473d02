import { CallError } from '../../call/errors.js';
import type {
  Consumer,
  Delivery,
  Health,
  Lane,
  Outgoing,
  ParkedEntry,
  ParkedQuery,
  QueueStats,
  ReplyListener,
  SharedDatabase,
  Source,
  Transport,
  TransportOptions,
} from '../transport.js';
import { SqlConsumer } from './consumer.js';
import { Inbox } from './inbox.js';
import type { QueueStore } from './queue-store.js';

/** Queues in a database that the processes share. All that depends on the kind of database is in its `QueueStore`. */
export class SqlTransport implements Transport {
  readonly kind: Transport['kind'];
  readonly countsDelayed = true;
  readonly sharedDatabase: SharedDatabase;
  readonly #store: QueueStore;
  readonly #options: TransportOptions;
  readonly #consumers = new Set<SqlConsumer>();
  #listener: ReplyListener | undefined;
  #inbox: Inbox | undefined;
  #closing: Promise<void> | undefined;

  constructor(store: QueueStore, options: TransportOptions) {
    this.kind = store.kind;
    this.sharedDatabase = store;
    this.#store = store;
    this.#options = options;
  }

  open({ patient }: { patient: boolean }): Promise<void> {
    return this.#store.database.open(patient);
  }

  async publish(message: Outgoing, signal?: AbortSignal): Promise<void> {
    try {
      this.#checkOpen();
      await (message.replyToken === undefined ? this.#store.publish(message, signal) : this.#request(message, signal));
    } catch (error) {
      // One failure is shared by many writes, and each publish needs an error with its own id.
      const { code, message: text, cause } = this.#store.nameFailure(error);
      throw new CallError(code, text, { id: message.id, cause });
    }
  }

  listen(listener: ReplyListener): void {
    this.#listener = listener;
  }

  async consume(source: Source, prefetch: number, onDelivery: (delivery: Delivery) => void): Promise<Consumer> {
    const store = this.#store;
    this.#checkOpen();
    const queue =
      'queue' in source ? store.queueOf(source.queue, 'normal') : store.queueOf(source.interface, source.lane);
    const onClosed = (): boolean => this.#consumers.delete(consumer);
    const consumer: SqlConsumer = new SqlConsumer(store, {
      queue,
      prefetch,
      logger: this.#options.logger,
      onDelivery,
      onClosed,
    });
    this.#consumers.add(consumer);
    try {
      await consumer.start();
      return consumer;
    } catch (error) {
      await consumer.close();
      throw store.nameFailure(error);
    }
  }

  scanParked(query: ParkedQuery): AsyncIterable<ParkedEntry> {
    return this.#store.scanParked(query);
  }

  countParked(): Promise<number> {
    return this.#store.countParked();
  }

  stats(interfaceName: string): Promise<QueueStats> {
    return this.#store.stats(interfaceName);
  }

  async hasWaiting(interfaceName: string, lane: Lane): Promise<boolean> {
    return (await this.nextDueIn(interfaceName, lane)) === 0;
  }

  countDelayed(): Promise<number> {
    return Promise.resolve(0);
  }

  health(): Health {
    const trouble = this.#closing ? this.#store.closedError() : this.#store.trouble();
    const reason = trouble?.message ?? [...this.#consumers].find(({ failure }) => failure)?.failure;
    return reason === undefined ? { ok: true } : { ok: false, reason };
  }

  /** Milliseconds until a lane's next message is due: 0 if one is, Infinity if it has none. */
  nextDueIn(interfaceName: string, lane: Lane): Promise<number> {
    return this.#store.nextDueIn(this.#store.queueOf(interfaceName, lane));
  }

  /** Looks for messages that have fallen due. Call it when `now` has jumped, as a test's clock does. */
  wakeConsumers(): void {
    for (const consumer of this.#consumers) consumer.wake();
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    // Each part asks for its last write at once, and the database then waits for all writes before it closes.
    const closings = [...this.#consumers, this.#inbox].map(async (part) => part?.close());
    await Promise.all([...closings, this.#store.database.close()]);
  }

  /** If the inbox's lease has been taken away, nobody could read the reply, so the request goes with a new inbox. */
  async #request(message: Outgoing, signal: AbortSignal | undefined): Promise<void> {
    const deadline = performance.now() + this.#options.sendTimeout;
    for (;;) {
      const { lease } = this.#openInbox();
      if (await this.#store.publishRequest(message, lease, signal, deadline - performance.now())) {
        lease.stored = true;
        return;
      }
      this.#store.leases.lose(lease);
      this.#checkOpen();
    }
  }

  #openInbox(): Inbox {
    if (this.#inbox && !this.#inbox.lease.ended) return this.#inbox;
    return (this.#inbox = new Inbox(this.#store, {
      onReply: (token, body) => this.#listener?.onReply(token, body),
      onLost: () => this.#listener?.onLost(),
    }));
  }

  #checkOpen(): void {
    if (this.#closing) throw this.#store.closedError();
  }
}
