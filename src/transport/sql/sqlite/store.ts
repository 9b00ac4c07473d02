import type { CallError } from '../../../call/errors.js';
import type { QueryProgram } from '../../../storage/database.js';
import type { LeaseKeeper } from '../../../storage/leases.js';
import { SqliteDatabase } from '../../../storage/sqlite/database.js';
import { closedError, nameFailure } from '../../../storage/sqlite/failures.js';
import { pathOf } from '../../../storage/sqlite/file.js';
import type { AddressedOptions, Outgoing, OutgoingReply, QueueStats, Settlement } from '../../transport.js';
import { inboxAt, type ClaimedMessage, type QueueLease, type QueueStore, type StoredReply } from '../queue-store.js';
import { LeaseRows } from './leases.js';
import { SqliteParkedTable } from './parked.js';
import { QueueRows } from './queues.js';
import { queueSchema } from './schema.js';

/** While the file refuses writes, a publish that finds this many waiting is refused at once. */
const MAX_WAITING = 10_000;

/** The embedded store: queues in a SQLite file that the processes of one machine share, or in memory. */
export class SqliteQueueStore implements QueueStore {
  readonly kind = 'embedded';
  readonly database: SqliteDatabase;
  readonly leases: LeaseKeeper<QueueLease>;
  readonly parked: SqliteParkedTable;
  readonly #queues: QueueRows;
  readonly #leaseRows: LeaseRows;

  constructor(options: AddressedOptions) {
    const path = pathOf(options.broker);
    this.database = new SqliteDatabase(path, options, queueSchema(path));
    this.#queues = new QueueRows(this.database, options);
    this.#leaseRows = new LeaseRows(this.database, this.#queues, options.logger);
    this.parked = new SqliteParkedTable(this.database, this.#queues, options.namespace);
    this.leases = this.#leaseRows.keeper;
  }

  open(patient: boolean): Promise<void> {
    return this.database.open(patient);
  }

  close(): Promise<void> {
    return this.database.close();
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

  purge(queues: readonly string[]): Promise<void> {
    return this.database.write(() => queues.forEach((queue) => this.#queues.purge(queue)), { durable: true });
  }

  async acquire(lease: QueueLease): Promise<void> {
    if (lease.queue !== undefined) await this.database.opening;
    await this.database.write(() => this.#leaseRows.hold(lease), { durable: false });
  }

  isLost(lease: QueueLease): boolean {
    return this.#leaseRows.isLost(lease);
  }

  nextDueIn(queue: string): Promise<number> {
    return this.database.read(() => this.#queues.nextDueIn(queue));
  }

  nextClaimIn({ queue = '' }: QueueLease): Promise<number> {
    return this.nextDueIn(queue);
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
      for (const call of park) this.parked.add(call);
      for (const reply of replies) this.#addReply(reply);
      return true;
    };
    return this.database.write(settle, { durable: publish.length + park.length > 0 });
  }

  reply(reply: OutgoingReply): Promise<void> {
    return this.database.write(() => this.#addReply(reply), { durable: false });
  }

  readReplies({ id }: QueueLease, except: readonly number[]): Promise<StoredReply[]> {
    // With one writer, replies are committed in the order of their numbers.
    const text = 'SELECT seq, token, body FROM callbus_replies WHERE lease = ? AND seq > +? ORDER BY seq';
    return this.database.read(() =>
      this.database
        .sql<StoredReply>(text)
        .raw()
        .all(id, except.at(-1) ?? 0),
    );
  }

  async deleteReplies({ id }: QueueLease, seqs: readonly number[]): Promise<void> {
    const text = 'DELETE FROM callbus_replies WHERE lease = ? AND seq <= ?';
    await this.database.write(() => this.database.sql(text).run(id, seqs.at(-1) ?? 0), { durable: false });
  }

  stats(interfaceName: string): Promise<QueueStats> {
    return this.database.read(() => this.#queues.stats(interfaceName));
  }

  #checkRoom(): void {
    const trouble = this.database.pendingWrites >= MAX_WAITING ? this.database.trouble : undefined;
    if (trouble) throw trouble;
  }

  /** Inside a transaction: stores a reply, unless its requester has gone. */
  #addReply({ to: { queue, token }, body }: OutgoingReply): void {
    const inbox = inboxAt(queue);
    if (token === undefined || inbox === undefined) return;
    this.database
      .sql('INSERT INTO callbus_replies (lease, token, body) SELECT id, ?, ? FROM callbus_leases WHERE id = ?')
      .run(token, body, inbox);
    this.database.notifier.notify(queue);
  }
}
