import { CallError } from '../../../call/errors.js';
import { Batcher, Rejection } from '../../../storage/batcher.js';
import type { Database, QueryProgram, RunLimits } from '../../../storage/database.js';
import { LeaseKeeper } from '../../../storage/leases.js';
import { settlesWithin } from '../../../util/timers.js';
import type { Outgoing, OutgoingReply, QueueStats, Settlement, TransportOptions } from '../../transport.js';
import {
  inboxAddress,
  inboxAt,
  type ClaimedMessage,
  type QueueLease,
  type QueueStore,
  type StoredReply,
} from '../queue-store.js';
import { QueueConnection } from './connection.js';
import { LeaseWriter } from './lease-writer.js';
import { MessageRows } from './messages.js';
import { PostgresNotifier } from './notifier.js';
import { PostgresParkedTable } from './parked.js';
import { addReplies, deleteReplies, inboxesWithReplies, readReplies } from './replies.js';

const CLOSE_TIMEOUT_MS = 2000;

/** Queues in PostgreSQL, which any number of machines share. */
export class PostgresQueueStore implements QueueStore {
  readonly kind = 'postgres';
  readonly database: Database;
  readonly leases: LeaseKeeper<QueueLease>;
  readonly parked: PostgresParkedTable;
  readonly #options: TransportOptions;
  readonly #connection: QueueConnection;
  readonly #notifier: PostgresNotifier;
  readonly #messages: MessageRows;
  readonly #writer: LeaseWriter;
  readonly #publisher: Batcher<Outgoing, undefined>;
  /** Messages that must not be written twice, and whose commit was not answered. */
  readonly #doubtful = new WeakMap<Outgoing, CallError>();

  constructor(options: TransportOptions) {
    const connection = (this.#connection = new QueueConnection(options));
    this.database = connection.database;
    this.#options = options;
    this.#notifier = new PostgresNotifier(connection, options, (topics) => this.#poll(topics));
    this.#messages = new MessageRows(options, this.#notifier.announce);
    this.parked = new PostgresParkedTable(connection, this.#messages, options.namespace);
    this.#writer = new LeaseWriter(connection, this.#messages, (settlements) => this.#store(settlements));
    this.leases = new LeaseKeeper(this.#writer, options.logger);
    this.#publisher = new Batcher({
      write: (messages, limits): Promise<(Rejection | undefined)[]> => this.#publishAll(messages, limits),
      closing: connection.closing,
    });
  }

  open(patient: boolean): Promise<void> {
    return this.#connection.open(patient);
  }

  trouble(): CallError | undefined {
    return this.#connection.trouble();
  }

  nameFailure(error: unknown): CallError {
    return this.#connection.nameFailure(error);
  }

  closedError(): CallError {
    return this.#connection.closedError();
  }

  subscribe(topic: string, listener: () => void): () => void {
    return this.#notifier.subscribe(topic, () => {
      for (const lease of this.leases.held) if (lease.queue === topic) this.#writer.positionOf(lease).wake();
      listener();
    });
  }

  publish(message: Outgoing, signal: AbortSignal | undefined): Promise<void> {
    return this.#publisher.add(message, this.#options.sendTimeout, message.body.length, signal);
  }

  publishInside(messages: readonly Outgoing[]): QueryProgram<void> {
    return this.#messages.add(messages);
  }

  purge(queues: readonly string[]): Promise<void> {
    return this.#connection.run(() => this.#messages.purge(queues), 'durable');
  }

  async acquire(lease: QueueLease): Promise<void> {
    if (lease.queue !== undefined) await this.#connection.opening;
    await this.#writer.acquire(lease, this.#options.sendTimeout);
  }

  isLost(lease: QueueLease): boolean {
    return lease.ended;
  }

  /** It asks the database nothing: the last claim and the notifications since then tell. */
  nextClaimIn(lease: QueueLease): Promise<number> {
    return Promise.resolve(this.#writer.positionOf(lease).nextClaimIn);
  }

  nextDueIn(queue: string): Promise<number> {
    return this.#connection.run(() => this.#messages.nextDueIn(queue), 'read');
  }

  claim(lease: QueueLease, prefetch: number): Promise<ClaimedMessage[] | 'lost'> {
    return this.#writer.claim(lease, prefetch);
  }

  settle(lease: QueueLease, seqs: () => readonly number[], settlement: Settlement): Promise<boolean> {
    return this.#writer.settle(lease, seqs, settlement);
  }

  reply(reply: OutgoingReply): Promise<void> {
    return this.#connection.run(() => addReplies([reply], this.#notifier.announce), 'write');
  }

  readReplies({ id }: QueueLease, except: readonly number[]): Promise<StoredReply[]> {
    return this.#connection.run(() => readReplies(id, except), 'read');
  }

  deleteReplies({ id }: QueueLease, seqs: readonly number[]): Promise<void> {
    return this.#connection.run(() => deleteReplies(id, seqs), 'write');
  }

  stats(interfaceName: string): Promise<QueueStats> {
    return this.#connection.run(() => this.#messages.stats(interfaceName), 'read');
  }

  async close(): Promise<void> {
    this.#connection.stopWaiting();
    await Promise.all([this.#publisher.idle(), settlesWithin(this.#writer.idle(), CLOSE_TIMEOUT_MS)]);
    await this.#notifier.close();
    await settlesWithin(this.#connection.close(), CLOSE_TIMEOUT_MS);
  }

  async #publishAll(messages: Outgoing[], { timeout }: RunLimits): Promise<(Rejection | undefined)[]> {
    const doubts = messages.map((message) => this.#doubtful.get(message));
    const written = messages.filter((_message, at) => !doubts[at]);
    try {
      if (written.length > 0) await this.#connection.run(() => this.#messages.add(written), 'durable', timeout);
    } catch (error) {
      if (error instanceof CallError && error.code === 'outcome_unknown')
        for (const message of written) if (message.once) this.#doubtful.set(message, error);
      throw error;
    }
    return doubts.map((doubt) => doubt && new Rejection(doubt));
  }

  /** Inside a transaction: stores what takes the place of settled messages. */
  *#store(settlements: readonly Settlement[]): QueryProgram<void> {
    yield* this.#messages.add(settlements.flatMap(({ publish = [] }) => publish));
    yield* this.parked.add(settlements.flatMap(({ park = [] }) => park));
    yield* addReplies(
      settlements.flatMap(({ replies = [] }) => replies),
      this.#notifier.announce,
    );
  }

  /** Of these topics, those with something waiting. A queue whose consumers are paused or about to claim is left out. */
  #poll(topics: readonly string[]): Promise<string[]> {
    const asleep = [...this.leases.held].filter((one) => one.consuming && this.#writer.positionOf(one).nextClaimIn > 0);
    const queues = [...new Set(asleep.flatMap(({ queue }) => queue ?? []))];
    const inboxes = topics.flatMap((topic) => inboxAt(topic) ?? []);
    if (queues.length + inboxes.length === 0) return Promise.resolve([]);
    const messages = this.#messages;
    return this.#connection.run(function* () {
      const waiting = queues.length > 0 ? yield* messages.withWaiting(queues) : [];
      return [...waiting, ...(yield* inboxesWithReplies(inboxes)).map((id) => inboxAddress({ id }))];
    }, 'read');
  }
}
