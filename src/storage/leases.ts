import { randomUUID } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { messageOf } from '../call/error-record.js';
import type { Logger } from '../util/logger.js';

/*
 * A lease is a row that says "this process is alive", and that the process renews with a heartbeat. Whatever was taken
 * under a lease (a queue's messages, a call's claim) may be taken over by others once it lapses. A lapse does not prove
 * that the holder is dead: it may only be frozen. So every write that finishes such work also checks, in the same
 * transaction, that the work is still the writer's. Leases run on real time, never on a test's clock.
 */

/** A holder that is silent for this long loses its lease. */
export const LEASE_MS = 10_000;
export const HEARTBEAT_MS = 2000;

/** The process that holds a lease. A pid means something only together with its `host`. */
export interface Holder {
  readonly host: string;
  readonly pid: number;
}

export interface Lease {
  /** It was released or lost, and is never held again. */
  ended: boolean;
  /** Called if another process has taken it away. */
  readonly onLost?: () => void;
}

/** Where one kind of lease is stored. */
export interface LeaseTable<Kind extends Lease> {
  /** Extends the leases, and resolves to those that are no longer there. */
  renew(leases: readonly Kind[], timeout: number): Promise<Kind[]>;
  /** Deletes a lease, and gives back what was held under it. */
  release(lease: Kind): Promise<void>;
}

/** Keeps this process's leases alive. While it has any, the process does not exit. */
export class LeaseKeeper<Kind extends Lease> {
  readonly held = new Set<Kind>();
  /** When the last renewal that got through began, in epoch milliseconds. */
  renewedAt = 0;
  readonly #table: LeaseTable<Kind>;
  readonly #logger: Logger;
  #heartbeat: NodeJS.Timeout | undefined;
  #beating = false;
  #failing = false;

  constructor(table: LeaseTable<Kind>, logger: Logger) {
    this.#table = table;
    this.#logger = logger;
  }

  add(lease: Kind): Kind {
    if (this.held.size === 0) {
      this.renewedAt = Date.now();
      this.#heartbeat = setInterval(() => void this.beat(), HEARTBEAT_MS);
    }
    this.held.add(lease);
    return lease;
  }

  /** Renews every lease, and logs the first of a run of failures. Never rejects. */
  async beat(): Promise<void> {
    if (this.#beating) return;
    this.#beating = true;
    try {
      await this.renew(HEARTBEAT_MS);
      this.#failing = false;
    } catch (error) {
      if (!this.#failing && this.held.size > 0) this.#logger.warn(messageOf(error));
      this.#failing = true;
    }
    this.#beating = false;
  }

  async renew(timeout: number): Promise<void> {
    const began = Date.now();
    for (const lease of await this.#table.renew([...this.held], timeout)) this.lose(lease);
    this.renewedAt = Math.max(this.renewedAt, began);
  }

  /** Records that another process has taken the lease away. */
  lose(lease: Kind): void {
    if (!this.#end(lease)) return;
    this.#logger.warn(
      { event: 'lease_lost' },
      'This process lost a lease, so calls that it held run again and replies that it awaited are gone. ' +
        `It was suspended, or its event loop or its database was blocked, for ${LEASE_MS / 1000} s.`,
    );
    // What was committed together with the discovery must resolve before the holder hears of the loss.
    if (lease.onLost) setImmediate(lease.onLost);
  }

  /** Gives up a lease. It never rejects: one that cannot be deleted is left to lapse. */
  async release(lease: Kind): Promise<void> {
    await this.#table.release(lease).catch(() => undefined);
    this.#end(lease);
  }

  #end(lease: Kind): boolean {
    lease.ended = true;
    const wasHeld = this.held.delete(lease);
    if (this.held.size === 0) clearInterval(this.#heartbeat);
    return wasHeld;
  }
}

let host: string | undefined;

export function thisProcess(): Holder {
  return { host: (host ??= identifyHost()), pid: process.pid };
}

/** Whether a holder was on this host and is plainly gone, which spares the wait for its lease to lapse. */
export function hasExited(holder: Holder): boolean {
  if (holder.host !== thisProcess().host) return false;
  try {
    // Signal 0 only asks whether the process exists.
    process.kill(holder.pid, 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}

/** Containers can share a host name and a file without sharing their pids, so the pid namespace is part of the name. */
function identifyHost(): string {
  if (process.platform !== 'linux') return hostname();
  try {
    const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
    return `${hostname()} ${boot} ${readlinkSync('/proc/self/ns/pid')}`;
  } catch {
    return `unknown ${randomUUID()}`;
  }
}
