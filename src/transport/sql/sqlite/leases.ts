import {
  hasExited,
  HEARTBEAT_MS,
  LEASE_MS,
  LeaseKeeper,
  thisProcess,
  type Holder,
  type LeaseTable,
} from '../../../storage/leases.js';
import type { SqliteDatabase } from '../../../storage/sqlite/database.js';
import type { Logger } from '../../../util/logger.js';
import type { QueueLease } from '../queue-store.js';
import type { QueueRows } from './queues.js';

/** If a release cannot be written in this time, the lease is left to lapse. */
const RELEASE_MS = 2000;

interface LeaseRow extends Holder {
  readonly id: number;
  readonly queue: string | null;
  readonly expires: number;
}

/** The leases of consumers and inboxes. Whoever writes one also takes back what dead holders held. */
export class LeaseRows implements LeaseTable<QueueLease> {
  readonly keeper: LeaseKeeper<QueueLease>;
  readonly #database: SqliteDatabase;
  readonly #queues: QueueRows;

  constructor(database: SqliteDatabase, queues: QueueRows, logger: Logger) {
    this.keeper = new LeaseKeeper(this, logger);
    this.#database = database;
    this.#queues = queues;
  }

  /** Inside a transaction: whether the lease stands. A new one is written here, together with its first use. */
  hold(lease: QueueLease): boolean {
    if (lease.ended) return false;
    if (this.#exists(lease)) return true;
    if (lease.stored) return false;
    this.#reap();
    const { host, pid } = thisProcess();
    this.#database
      .sql('INSERT INTO callbus_leases VALUES (?, ?, ?, ?, ?, ?)')
      .run(lease.id, lease.queue ?? null, Number(lease.consuming), Date.now() + LEASE_MS, host, pid);
    return true;
  }

  /** After a stall it asks the file, so that a call which another process has taken over is not started here too. */
  isLost(lease: QueueLease): boolean {
    if (lease.ended || !lease.stored || Date.now() - this.keeper.renewedAt < LEASE_MS) return lease.ended;
    try {
      if (!this.#exists(lease)) this.keeper.lose(lease);
    } catch {
      // It is not known to be lost. If it is, its settlements will match no row.
    }
    return lease.ended;
  }

  renew(leases: readonly QueueLease[], timeout: number): Promise<QueueLease[]> {
    const extendAll = (): QueueLease[] => {
      const extend = this.#database.sql('UPDATE callbus_leases SET expires = ?, consuming = ? WHERE id = ?');
      const expires = Date.now() + LEASE_MS;
      const gone = leases.filter(
        ({ id, consuming, stored }) => extend.run(expires, Number(consuming), id).changes === 0 && stored,
      );
      this.#reap();
      return gone;
    };
    return this.#database.write(extendAll, { durable: false, timeout });
  }

  /** It runs last in its transaction, so that the settlements which were asked for before it still find their lease. */
  release({ id, queue }: QueueLease): Promise<void> {
    return this.#database.write(() => this.#free(id, queue ?? null), {
      durable: false,
      last: true,
      timeout: RELEASE_MS,
    });
  }

  #reap(): void {
    const now = Date.now();
    // Whatever stalled this process (a locked file, a sleeping machine) may have stalled all, so they get time to renew.
    const stalled = Math.abs(now - this.keeper.renewedAt) > 2 * HEARTBEAT_MS;
    const own = new Set([...this.keeper.held].map(({ id }) => id));
    for (const row of this.#database.sql<LeaseRow>('SELECT id, queue, expires, host, pid FROM callbus_leases').all()) {
      // A lease that ends too far ahead was last renewed before the clock was set back.
      const lapsed = row.expires <= now || row.expires > now + 2 * LEASE_MS;
      if (!own.has(row.id) && ((lapsed && !stalled) || hasExited(row))) this.#free(row.id, row.queue);
    }
  }

  #free(id: number, queue: string | null): void {
    if (queue === null) this.#database.sql('DELETE FROM callbus_replies WHERE lease = ?').run(id);
    else this.#queues.giveBack(queue, id);
    this.#database.sql('DELETE FROM callbus_leases WHERE id = ?').run(id);
  }

  #exists({ id }: QueueLease): boolean {
    return this.#database.sql('SELECT 1 FROM callbus_leases WHERE id = ?').pluck().get(id) !== undefined;
  }
}
