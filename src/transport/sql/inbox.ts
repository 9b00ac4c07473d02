import type { ReplyAddress, ReplyListener } from '../transport.js';
import type { Lease, Leases } from './sqlite/leases.js';
import type { Store } from '../../storage/sqlite/database.js';

const PREFIX = 'inbox:';
const FORGET_AFTER = 100;

/** Inside a transaction: stores a reply, unless its requester has gone. An inbox's address is also its topic. */
export function addReply(store: Store, { queue, token }: ReplyAddress, body: Buffer): void {
  if (token === undefined || !queue.startsWith(PREFIX)) return;
  store
    .sql('INSERT INTO callbus_replies (lease, token, body) SELECT id, ?, ? FROM callbus_leases WHERE id = ?')
    .run(token, body, Number(queue.slice(PREFIX.length)));
  store.notify(queue);
}

/** Where one requester's replies arrive, for as long as its lease stands. */
export class Inbox {
  readonly lease: Lease;
  readonly address: string;
  readonly #store: Store;
  readonly #leases: Leases;
  readonly #listener: ReplyListener;
  readonly #unsubscribe: () => void;
  #readUpTo = 0;
  #retry: NodeJS.Timeout | undefined;
  #forgetting: NodeJS.Timeout | undefined;

  constructor(store: Store, leases: Leases, listener: ReplyListener) {
    this.#store = store;
    this.#leases = leases;
    this.#listener = listener;
    this.lease = leases.create(undefined, () => {
      this.#stop();
      listener.onLost();
    });
    this.address = `${PREFIX}${this.lease.id}`;
    this.#unsubscribe = store.subscribe(this.address, this.#collect);
  }

  async close(): Promise<void> {
    this.#stop();
    await this.#leases.release(this.lease);
  }

  /** Reading takes no lock, so a reply never waits for one. Its row is deleted afterwards. */
  readonly #collect = (): void => {
    if (this.lease.ended) return;
    const replies = this.#unread();
    const last = replies.at(-1);
    if (!last) return;
    [this.#readUpTo] = last;
    this.#forgetting ??= setTimeout(this.#forget, FORGET_AFTER).unref();
    for (const [, token, body] of replies) this.#listener.onReply(token, body);
  };

  /** If this fails, the next one or the end of the lease deletes them. */
  readonly #forget = (): void => {
    const remove = (): unknown =>
      this.#store.sql('DELETE FROM callbus_replies WHERE lease = ? AND seq <= ?').run(this.lease.id, this.#readUpTo);
    this.#forgetting = undefined;
    this.#store.write(remove, { durable: false }).catch(() => undefined);
  };

  #unread(): [seq: number, token: string, body: Buffer][] {
    try {
      return this.#store
        .sql<[number, string, Buffer]>(
          'SELECT seq, token, body FROM callbus_replies WHERE lease = ? AND seq > +? ORDER BY seq',
        )
        .raw()
        .all(this.lease.id, this.#readUpTo);
    } catch {
      // The heartbeat reports what is wrong with the file.
      clearTimeout(this.#retry);
      this.#retry = setTimeout(this.#collect, 50);
      return [];
    }
  }

  #stop(): void {
    this.#unsubscribe();
    clearTimeout(this.#forgetting);
    clearTimeout(this.#retry);
  }
}
