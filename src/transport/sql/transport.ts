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
  Source,
  Transport,
  TransportOptions,
} from '../transport.js';
import { type ConsumerContext, EmbeddedConsumer } from './consumer.js';
import { closedError, nameFailure } from '../../storage/sqlite/failures.js';
import { Leases } from './sqlite/leases.js';
import { ParkedCalls } from './sqlite/parked.js';
import { Queues } from './sqlite/queues.js';
import { Inbox } from './inbox.js';
import { type SharedStore, Store } from '../../storage/sqlite/database.js';

/** While the file refuses writes, a publish that finds this many waiting is refused at once. */
const MAX_WAITING = 10_000;

/** The transport for the processes of one machine: queues in a SQLite file that they share, or in memory. */
export class EmbeddedTransport implements Transport {
  /** For the ledger, which lives in the same file and shares its transactions. */
  readonly store: SharedStore;
  readonly #context: ConsumerContext;
  readonly #sendTimeout: number;
  readonly #consumers = new Set<EmbeddedConsumer>();
  #listener: ReplyListener | undefined;
  #inbox: Inbox | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: TransportOptions) {
    const { logger, namespace, sendTimeout } = options;
    const store = new Store(options);
    const queues = new Queues(store, options);
    this.store = store;
    this.#sendTimeout = sendTimeout;
    this.#context = {
      store,
      queues,
      logger,
      leases: new Leases(store, queues, logger),
      parked: new ParkedCalls(store, queues, namespace),
      onClosed: (consumer) => this.#consumers.delete(consumer),
    };
  }

  open({ patient }: { patient: boolean }): Promise<void> {
    return this.#context.store.open(patient);
  }

  async publish(message: Outgoing, signal?: AbortSignal): Promise<void> {
    const { store, queues } = this.#context;
    try {
      this.#checkOpen();
      const trouble = store.pendingWrites >= MAX_WAITING ? store.trouble : undefined;
      if (trouble) throw trouble;
      const add = (): void => {
        queues.add(message);
      };
      if (message.replyToken === undefined) await store.write(add, { durable: true, signal });
      else await this.#request(message, message.replyToken, signal);
    } catch (error) {
      // One failure is shared by many writes, and each publish needs an error with its own id.
      const { code, message: text, cause } = nameFailure(store.path, error);
      throw new CallError(code, text, { id: message.id, cause });
    }
  }

  listen(listener: ReplyListener): void {
    this.#listener = listener;
  }

  async consume(source: Source, prefetch: number, onDelivery: (delivery: Delivery) => void): Promise<Consumer> {
    const { store, queues } = this.#context;
    this.#checkOpen();
    const queue =
      'queue' in source ? queues.nameOf(source.queue, 'normal') : queues.nameOf(source.interface, source.lane);
    const consumer = new EmbeddedConsumer(this.#context, queue, prefetch, onDelivery);
    this.#consumers.add(consumer);
    try {
      await consumer.start();
      return consumer;
    } catch (error) {
      await consumer.close();
      throw nameFailure(store.path, error);
    }
  }

  scanParked(query: ParkedQuery): AsyncIterable<ParkedEntry> {
    return this.#context.parked.scan(query);
  }

  countParked(): Promise<number> {
    return this.#context.parked.count();
  }

  stats(interfaceName: string): Promise<QueueStats> {
    const { store, queues } = this.#context;
    return store.read(() => queues.stats(interfaceName));
  }

  hasWaiting(interfaceName: string, lane: Lane): Promise<boolean> {
    const { store, queues } = this.#context;
    return store.read(() => queues.nextIn(queues.nameOf(interfaceName, lane)) === 0);
  }

  countDelayed(): Promise<number> {
    return Promise.resolve(0);
  }

  health(): Health {
    const { store } = this.#context;
    const trouble = this.#closing ? closedError(store.path) : store.trouble;
    if (trouble) store.probe();
    const reason = trouble?.message ?? [...this.#consumers].find(({ failure }) => failure)?.failure;
    return reason === undefined ? { ok: true } : { ok: false, reason };
  }

  /** Milliseconds until an interface's next message is due: 0 if one is, Infinity if it has none. */
  nextDueIn(interfaceName: string): number {
    const { queues } = this.#context;
    return Math.min(...(['normal', 'high'] as const).map((lane) => queues.nextIn(queues.nameOf(interfaceName, lane))));
  }

  /** Looks for messages that have fallen due. Call it when `now` has jumped, as a test's clock does. */
  poke(): void {
    for (const consumer of this.#consumers) consumer.wake();
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    // Each asks for its last write at once, and the store then waits for all writes.
    const closings = [...this.#consumers, this.#inbox].map(async (part) => part?.close());
    await Promise.all([...closings, this.#context.store.close()]);
  }

  /** The request is stored only if its inbox stands in the same transaction. If it does not, a new one is made. */
  async #request(message: Outgoing, token: string, signal: AbortSignal | undefined): Promise<void> {
    const { store, queues, leases } = this.#context;
    const deadline = performance.now() + this.#sendTimeout;
    for (;;) {
      const { lease, address } = this.#openInbox();
      const add = (): boolean => {
        if (!leases.hold(lease)) return false;
        queues.add(message, { queue: address, token });
        return true;
      };
      if (await store.write(add, { durable: true, signal, timeout: deadline - performance.now() })) {
        lease.stored = true;
        return;
      }
      leases.lose(lease);
      this.#checkOpen();
    }
  }

  #openInbox(): Inbox {
    if (this.#inbox && !this.#inbox.lease.ended) return this.#inbox;
    return (this.#inbox = new Inbox(this.#context.store, this.#context.leases, {
      onReply: (token, body) => this.#listener?.onReply(token, body),
      onLost: () => this.#listener?.onLost(),
    }));
  }

  #checkOpen(): void {
    if (this.#closing) throw closedError(this.#context.store.path);
  }
}
