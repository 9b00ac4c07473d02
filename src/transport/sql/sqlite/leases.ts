import { randomInt } from 'node:crypto';
import { messageOf } from '../../../call/error-record.js';
import { hasExited, hostOfThisProcess } from '../../../storage/leases.js';
import type { Logger } from '../../../util/logger.js';
import type { Queues } from './queues.js';
import type { Store } from '../../../storage/sqlite/database.js';

/** A holder that is silent for this long loses its lease. Leases run on real time, never on a test's clock. */
const LEASE_MS = 10_000;
const HEARTBEAT_MS = 2000;
/** If a release cannot be written in this time, the lease is left to run out. */
const RELEASE_MS = 2000;

interface LeaseRow {
  readonly id: number;
  readonly queue: string | null;
  readonly expires: number;
  readonly host: string;
  readonly pid: number;
}

/** A consumer's hold on its deliveries, or a requester's on its inbox. Once lost, it is never held again. */
export interface Lease {
  readonly id: number;
  /** Undefined for an inbox. */
  readonly queue: string | undefined;
  readonly onLost: () => void;
  consuming: boolean;
  /** Its owner sets this once a transaction that called `hold` has committed. */
  stored: boolean;
  ended: boolean;
}

/** Keeps this process's leases alive, and takes back what dead holders held. A lease keeps the process alive. */
export class Leases {
  readonly #store: Store;
  readonly #queues: Queues;
  readonly #logger: Logger;
  readonly #host = hostOfThisProcess();
  readonly #mine = new Set<Lease>();
  #heartbeat: NodeJS.Timeout | undefined;
  #renewedAt = 0;
  #failing = false;

  constructor(store: Store, queues: Queues, logger: Logger) {
    this.#store = store;
    this.#queues = queues;
    this.#logger = logger;
  }

  create(queue: string | undefined, onLost: () => void): Lease {
    const lease = { id: randomInt(1, 2 ** 47), queue, onLost, consuming: true, stored: false, ended: false };
    if (this.#mine.size === 0) {
      this.#renewedAt = Date.now();
      this.#heartbeat = setInterval(() => void this.renew(HEARTBEAT_MS), HEARTBEAT_MS);
    }
    this.#mine.add(lease);
    return lease;
  }

  /** Inside a transaction: whether the lease stands. A new one is written here, along with its first use. */
  hold(lease: Lease): boolean {
    if (lease.ended) return false;
    if (this.#exists(lease)) return true;
    if (lease.stored) return false;
    this.#reap();
    this.#store
      .sql('INSERT INTO callbus_leases VALUES (?, ?, ?, ?, ?, ?)')
      .run(lease.id, lease.queue ?? null, Number(lease.consuming), Date.now() + LEASE_MS, this.#host, process.pid);
    return true;
  }

  /** After a stall it asks the file, so the answer does not wait for the next heartbeat. */
  isLost(lease: Lease): boolean {
    if (lease.ended || !lease.stored || Date.now() - this.#renewedAt < LEASE_MS) return lease.ended;
    try {
      if (!this.#exists(lease)) this.lose(lease);
    } catch {
      // Not known to be lost. Settling is fenced either way.
    }
    return lease.ended;
  }

  /** Records that another process took the lease away. */
  lose(lease: Lease): void {
    if (!this.#end(lease)) return;
    this.#logger.warn(
      { queue: lease.queue },
      `This process lost a lease in the embedded store, so calls that it held run again and replies that it awaited ` +
        `are gone. It was suspended, or its event loop or the file was blocked, for ${LEASE_MS / 1000} s.`,
    );
    // Not at once: what was committed along with the discovery resolves first.
    setImmediate(lease.onLost);
  }

  /** Gives up a lease, after the writes that were asked for before. Never rejects. */
  async release(lease: Lease): Promise<void> {
    const free = (): void => {
      this.#free(lease.id, lease.queue ?? null);
    };
    await this.#store.write(free, { durable: false, last: true, timeout: RELEASE_MS }).catch(() => undefined);
    this.#end(lease);
  }

  /** Extends every lease of this process, and writes whether it is consuming. Never rejects. */
  async renew(timeout: number): Promise<void> {
    try {
      const { at, gone } = await this.#store.write(() => this.#extend(), { durable: false, timeout });
      for (const lease of gone) this.lose(lease);
      this.#renewedAt = at;
      this.#failing = false;
    } catch (error) {
      if (this.#failing || this.#mine.size === 0 || timeout < HEARTBEAT_MS) return;
      this.#failing = true;
      this.#logger.warn(messageOf(error));
    }
  }

  #extend(): { at: number; gone: Lease[] } {
    const at = Date.now();
    const extend = this.#store.sql('UPDATE callbus_leases SET expires = ?, consuming = ? WHERE id = ?');
    const gone = [...this.#mine].filter(
      (lease) => extend.run(at + LEASE_MS, Number(lease.consuming), lease.id).changes === 0 && lease.stored,
    );
    this.#reap();
    return { at, gone };
  }

  #reap(): void {
    const now = Date.now();
    // What stalled this process (a locked file, a sleeping machine) may have stalled all: they get time to renew.
    const stalled = Math.abs(now - this.#renewedAt) > 2 * HEARTBEAT_MS;
    const mine = new Set([...this.#mine].map(({ id }) => id));
    const leases = this.#store.sql<LeaseRow>('SELECT id, queue, expires, host, pid FROM callbus_leases').all();
    for (const { id, queue, expires, host, pid } of leases) {
      if (mine.has(id)) continue;
      // One that ends too far ahead was last renewed before the clock was set back.
      const expired = expires <= now || expires > now + 2 * LEASE_MS;
      if ((expired && !stalled) || (host === this.#host && hasExited(pid))) this.#free(id, queue);
    }
  }

  #free(id: number, queue: string | null): void {
    if (queue === null) this.#store.sql('DELETE FROM callbus_replies WHERE lease = ?').run(id);
    else this.#queues.giveBack(queue, id);
    this.#store.sql('DELETE FROM callbus_leases WHERE id = ?').run(id);
  }

  #exists({ id }: Lease): boolean {
    return this.#store.sql('SELECT 1 FROM callbus_leases WHERE id = ?').pluck().get(id) !== undefined;
  }

  #end(lease: Lease): boolean {
    lease.ended = true;
    const wasMine = this.#mine.delete(lease);
    if (this.#mine.size === 0) clearInterval(this.#heartbeat);
    return wasMine;
  }
}
