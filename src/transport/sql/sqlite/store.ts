import type { CallError } from '../../../call/errors.js';
import type { QueryProgram } from '../../../storage/database.js';
import type { LeaseKeeper } from '../../../storage/leases.js';
import { SqliteDatabase } from '../../../storage/sqlite/database.js';
import { closedError, nameFailure } from '../../../storage/sqlite/failures.js';
import { pathOf } from '../../../storage/sqlite/file.js';
import type {
  Lane,
  Outgoing,
  ParkedEntry,
  ParkedQuery,
  QueueStats,
  ReplyAddress,
  Settlement,
  TransportOptions,
} from '../../transport.js';
import {
  inboxAddress,
  inboxAt,
  type ClaimedMessage,
  type QueueLease,
  type QueueStore,
  type StoredReply,
} from '../queue-store.js';
import { LeaseRows } from './leases.js';
import { ParkedMessageRows } from './parked.js';
import { QueueRows } from './queues.js';
import { queueSchema } from './schema.js';

/** While the file refuses writes, a publish that finds this many waiting is refused at once. */
const MAX_WAITING = 10_000;

/** The embedded store: queues in a SQLite file that the processes of one machine share, or in memory. */
export class SqliteQueueStore implements QueueStore {
  readonly kind = 'embedded';
  readonly database: SqliteDatabase;
  readonly leases: LeaseKeeper<QueueLease>;
  readonly #queues: QueueRows;
  readonly #leaseRows: LeaseRows;
  readonly #parked: ParkedMessageRows;

  constructor(options: TransportOptions) {
    const path = pathOf(options.broker);
    this.database = new SqliteDatabase(path, options, queueSchema(path));
    this.#queues = new QueueRows(this.database, options);
    this.#leaseRows = new LeaseRows(this.database, this.#queues, options.logger);
    this.#parked = new ParkedMessageRows(this.database, this.#queues, options.namespace);
    this.leases = this.#leaseRows.keeper;
  }

  trouble(): CallError | undefined {
    const { trouble } = this.database;
    if (trouble) this.database.probe();
    return trouble;
  }

  nameFailure(error: unknown): CallError {
    return nameFailure(this.database.path, error);
  }

  closedError(): CallError {
    return closedError(this.database.path);
  }

  queueOf(interfaceName: string, lane: Lane): string {
    return this.#queues.nameOf(interfaceName, lane);
  }

  subscribe(topic: string, listener: () => void): () => void {
    return this.database.notifier.subscribe(topic, listener);
  }

  publish(message: Outgoing, signal: AbortSignal | undefined): Promise<void> {
    this.#checkRoom();
    return this.database.write(() => this.#queues.add(message), { durable: true, signal });
  }

  // eslint-disable-next-line require-yield -- A program on SQLite runs synchronously, inside its transaction.
  *publishInside(messages: readonly Outgoing[]): QueryProgram<void> {
    for (const message of messages) this.#queues.add(message);
  }

  publishRequest(
    message: Outgoing,
    inbox: QueueLease,
    signal: AbortSignal | undefined,
    timeout: number,
  ): Promise<boolean> {
    this.#checkRoom();
    const add = (): boolean => {
      if (!this.#leaseRows.hold(inbox)) return false;
      this.#queues.add(message, { queue: inboxAddress(inbox), token: message.replyToken });
      return true;
    };
    return this.database.write(add, { durable: true, signal, timeout });
  }

  async acquire(lease: QueueLease): Promise<void> {
    await this.database.opening;
    await this.database.write(() => this.#leaseRows.hold(lease), { durable: false });
  }

  isLost(lease: QueueLease): boolean {
    return this.#leaseRows.isLost(lease);
  }

  nextDueIn(queue: string): Promise<number> {
    return this.database.read(() => this.#queues.nextDueIn(queue));
  }

  claim(lease: QueueLease, prefetch: number): Promise<ClaimedMessage[] | 'lost'> {
    const claim = (): ClaimedMessage[] | 'lost' => {
      if (!this.#leaseRows.hold(lease)) return 'lost';
      return lease.consuming ? this.#queues.claim(lease.queue ?? '', lease.id, prefetch) : [];
    };
    return this.database.write(claim, { durable: false, last: true });
  }

  /** A plain acknowledgement is not synced: if a power cut loses it, the call is only delivered again. */
  settle(lease: QueueLease, seqs: () => readonly number[], settlement: Settlement): Promise<boolean> {
    const { publish = [], park = [], replies = [] } = settlement;
    const settle = (): boolean => {
      const settled = seqs();
      if (lease.ended || !this.#queues.remove(lease.id, settled)) return false;
      for (const message of publish) this.#queues.add(message);
      for (const call of park) this.#parked.add(call);
      for (const { to, body } of replies) this.#addReply(to, body);
      return true;
    };
    return this.database.write(settle, { durable: publish.length + park.length > 0 });
  }

  readReplies({ id }: QueueLease, after: number): Promise<StoredReply[]> {
    const text = 'SELECT seq, token, body FROM callbus_replies WHERE lease = ? AND seq > +? ORDER BY seq';
    return this.database.read(() => this.database.sql<StoredReply>(text).raw().all(id, after));
  }

  async deleteReplies({ id }: QueueLease, upTo: number): Promise<void> {
    const text = 'DELETE FROM callbus_replies WHERE lease = ? AND seq <= ?';
    await this.database.write(() => this.database.sql(text).run(id, upTo), { durable: false });
  }

  scanParked(query: ParkedQuery): AsyncIterable<ParkedEntry> {
    return this.#parked.scan(query);
  }

  countParked(): Promise<number> {
    return this.#parked.count();
  }

  stats(interfaceName: string): Promise<QueueStats> {
    return this.database.read(() => this.#queues.stats(interfaceName));
  }

  #checkRoom(): void {
    const trouble = this.database.pendingWrites >= MAX_WAITING ? this.database.trouble : undefined;
    if (trouble) throw trouble;
  }

  /** Inside a transaction: stores a reply, unless its requester has gone. */
  #addReply({ queue, token }: ReplyAddress, body: Buffer): void {
    const inbox = inboxAt(queue);
    if (token === undefined || inbox === undefined) return;
    this.database
      .sql('INSERT INTO callbus_replies (lease, token, body) SELECT id, ?, ? FROM callbus_leases WHERE id = ?')
      .run(token, body, inbox);
    this.database.notifier.notify(queue);
  }
}
