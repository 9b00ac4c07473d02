import { LEASE_MS } from '../../storage/leases.js';
import { coalesced } from '../../util/coalesced.js';
import type { ReplyListener } from '../transport.js';
import { inboxAddress, newLease, type QueueLease, type QueueStore } from './queue-store.js';

const DELETE_AFTER_MS = 100;
const RETRY_MS = 50;

/** Where one requester's replies arrive, for as long as its lease stands. */
export class Inbox {
  readonly lease: QueueLease;
  readonly #store: QueueStore;
  readonly #listener: ReplyListener;
  readonly #unsubscribe: () => void;
  readonly #collect = coalesced(() => this.#readNew());
  /** The replies that have been read, and not deleted yet. */
  readonly #read = new Set<number>();
  #acquiring: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #deleting: NodeJS.Timeout | undefined;

  constructor(store: QueueStore, listener: ReplyListener) {
    this.#store = store;
    this.#listener = listener;
    const onLost = (): void => {
      this.#stop();
      listener.onLost();
    };
    this.lease = store.leases.add(newLease(undefined, onLost));
    this.#unsubscribe = store.subscribe(inboxAddress(this.lease), this.#collect);
  }

  /** Resolves to whether replies can arrive here. It asks the database only at first, and after a stall. */
  async confirm(timeout: number): Promise<boolean> {
    const { leases } = this.#store;
    if (!this.lease.stored) {
      await (this.#acquiring ??= this.#store.acquire(this.lease).finally(() => (this.#acquiring = undefined)));
      this.lease.stored = true;
    } else if (Date.now() - leases.renewedAt > LEASE_MS / 2) {
      // If this fails the database is away, which the request itself will wait out or report.
      await leases.renew(timeout).catch(() => undefined);
    }
    return !this.lease.ended;
  }

  async close(): Promise<void> {
    this.#stop();
    await this.#store.leases.release(this.lease);
  }

  /** Reading takes no lock, so a reply never waits for one. Its row is deleted afterwards, together with others. */
  async #readNew(): Promise<void> {
    if (this.lease.ended) return;
    const replies = await this.#store.readReplies(this.lease, [...this.#read]).catch(() => {
      // The lease's heartbeat reports what is wrong with the database.
      clearTimeout(this.#retry);
      this.#retry = setTimeout(this.#collect, RETRY_MS).unref();
      return [];
    });
    for (const [seq, token, body] of replies) {
      this.#read.add(seq);
      this.#listener.onReply(token, body);
    }
    if (this.#read.size > 0) this.#deleting ??= setTimeout(() => this.#deleteRead(), DELETE_AFTER_MS).unref();
  }

  /** If this fails, the next deletion or the end of the lease makes up for it. */
  #deleteRead(): void {
    this.#deleting = undefined;
    const seqs = [...this.#read];
    const forget = (): void => {
      for (const seq of seqs) this.#read.delete(seq);
    };
    this.#store.deleteReplies(this.lease, seqs).then(forget, () => undefined);
  }

  #stop(): void {
    this.#unsubscribe();
    clearTimeout(this.#deleting);
    clearTimeout(this.#retry);
  }
}
