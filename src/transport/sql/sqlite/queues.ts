import {
  FRESH_TRAIL,
  type Lane,
  type Outgoing,
  type QueueStats,
  type ReplyAddress,
  type Trail,
  type TransportOptions,
} from '../../transport.js';
import type { Store } from '../../../storage/sqlite/database.js';

/** A message that a lease has just taken. */
export interface Claimed {
  readonly seq: number;
  readonly body: Buffer;
  readonly trail: Trail;
  readonly replyTo: ReplyAddress | undefined;
  readonly redelivered: boolean;
  readonly readyAt: number;
}

type Place = [seq: number, due: number, redelivered: number];
type Content = [
  seq: number,
  readyAt: number,
  trail: string | null,
  replyQueue: string | null,
  replyToken: string | null,
  body: Buffer,
];

const LANES: readonly Lane[] = ['normal', 'high', 'suspect'];
/** Bounds the time for which one claim holds the lock, whatever the prefetch. */
const MAX_CLAIM = 512;

/** The statements that move messages. Those that write are called inside a transaction. A queue's name is its topic. */
export class Queues {
  readonly #store: Store;
  readonly #namespace: string;
  readonly #now: () => number;

  constructor(store: Store, { namespace, now }: TransportOptions) {
    this.#store = store;
    this.#namespace = namespace;
    this.#now = now;
  }

  nameOf(interfaceName: string, lane: Lane): string {
    return `${this.#namespace}:${lane}:${interfaceName}`;
  }

  add(message: Outgoing, replyTo = message.replyTo): void {
    const { notBefore, trail, body } = message;
    const queue = this.nameOf(message.interface, message.lane);
    const now = this.#now();
    const due = notBefore !== undefined && notBefore > now ? Math.ceil(notBefore) : 0;
    const { lastInsertRowid: seq } = this.#store
      .sql('INSERT INTO callbus_messages (ready_at, trail, reply_queue, reply_token, body) VALUES (?, ?, ?, ?, ?)')
      .run(due || now, trail ? JSON.stringify(trail) : null, replyTo?.queue ?? null, replyTo?.token ?? null, body);
    this.#store.sql('INSERT INTO callbus_waiting VALUES (?, ?, ?, 0)').run(queue, due, seq);
    this.#count(queue, 1, due === 0 ? 0 : 1);
    this.#store.notify(queue);
  }

  /** Milliseconds until the queue has a message to give: 0 if it has one now, Infinity if it is empty. */
  nextIn(queue: string): number {
    const due = this.#store
      .sql<number | null>('SELECT min(due) FROM callbus_waiting WHERE queue = ?')
      .pluck()
      .get(queue);
    if (typeof due !== 'number') return Infinity;
    return due === 0 ? 0 : Math.max(0, due - this.#now());
  }

  /** Takes messages until the lease holds `prefetch`. */
  claim(queue: string, lease: number, prefetch: number): Claimed[] {
    const held = this.#store.sql<number>('SELECT count(*) FROM callbus_held WHERE lease = ?').pluck().get(lease) ?? 0;
    const places = this.#next(queue, Math.min(prefetch - held, MAX_CLAIM));
    if (places.length === 0) return [];
    // Each kind is taken from its front, so it goes as one range.
    for (const last of [places.findLast(([, due]) => due === 0), places.findLast(([, due]) => due > 0)]) {
      if (!last) continue;
      const [seq, due] = last;
      this.#store
        .sql('DELETE FROM callbus_waiting WHERE queue = ? AND due >= ? AND (due, seq) <= (?, ?)')
        .run(queue, Math.min(due, 1), due, seq);
    }
    this.#count(queue, -places.length, -places.filter(([, due]) => due > 0).length);
    const seqs = JSON.stringify(places.map(([seq]) => seq));
    this.#store.sql('INSERT INTO callbus_held SELECT ?, value FROM json_each(?)').run(lease, seqs);
    const again = new Set(places.filter(([, , redelivered]) => redelivered).map(([seq]) => seq));
    return this.#store
      .sql<Content>(
        `SELECT seq, ready_at, trail, reply_queue, reply_token, body
         FROM json_each(?) CROSS JOIN callbus_messages ON seq = value`,
      )
      .raw()
      .all(seqs)
      .map(([seq, readyAt, trail, replyQueue, replyToken, body]) => ({
        seq,
        readyAt,
        body,
        trail: trail === null ? FRESH_TRAIL : (JSON.parse(trail) as Trail),
        replyTo: replyQueue === null ? undefined : { queue: replyQueue, token: replyToken ?? undefined },
        redelivered: again.has(seq),
      }));
  }

  /** Deletes messages. False, with nothing changed, if the lease was taken away: it loses all that it holds at once. */
  remove(lease: number, seqs: readonly number[]): boolean {
    const [test, value] =
      seqs.length === 1 ? ['= ?', seqs[0]] : ['IN (SELECT value FROM json_each(?))', JSON.stringify(seqs)];
    const { changes } = this.#store.sql(`DELETE FROM callbus_held WHERE lease = ? AND seq ${test}`).run(lease, value);
    if (changes === 0) return false;
    this.#store.sql(`DELETE FROM callbus_messages WHERE seq ${test}`).run(value);
    return true;
  }

  /** Puts what a lease holds back in its place in the queue. */
  giveBack(queue: string, lease: number): void {
    this.#store
      .sql('INSERT INTO callbus_waiting SELECT ?, 0, seq, 1 FROM callbus_held WHERE lease = ?')
      .run(queue, lease);
    const { changes } = this.#store.sql('DELETE FROM callbus_held WHERE lease = ?').run(lease);
    if (changes === 0) return;
    this.#count(queue, changes, 0);
    this.#store.notify(queue);
  }

  /** One snapshot. Of the backlog it counts only the delayed messages that have fallen due. */
  stats(interfaceName: string): QueueStats {
    return this.#store
      .sql(
        `WITH lanes (queue) AS (VALUES (@normal), (@high), (@suspect)),
           counts AS (
             SELECT total(size) AS size,
               total(timed) - (SELECT count(*) FROM callbus_waiting WHERE queue IN lanes AND due BETWEEN 1 AND @now) AS delayed
             FROM callbus_queues WHERE queue IN lanes
           )
         SELECT size - delayed AS waiting, delayed,
           (SELECT count(*) FROM callbus_leases WHERE queue = @normal AND consuming AND expires > @realNow) AS consumers,
           (SELECT count(*) FROM callbus_leases CROSS JOIN callbus_held ON lease = id WHERE queue IN lanes) AS running
         FROM counts`,
      )
      .get({
        ...Object.fromEntries(LANES.map((lane) => [lane, this.nameOf(interfaceName, lane)])),
        now: this.#now(),
        realNow: Date.now(),
      }) as QueueStats;
  }

  /** Follows every change to callbus_waiting. A trigger would cost each statement a journal of its own. */
  #count(queue: string, size: number, timed: number): void {
    this.#store
      .sql(
        `INSERT INTO callbus_queues VALUES (?, ?, ?)
         ON CONFLICT DO UPDATE SET size = size + excluded.size, timed = timed + excluded.timed`,
      )
      .run(queue, size, timed);
  }

  /** The fronts of the plain and the due messages, merged oldest first so that neither kind starves the other. */
  #next(queue: string, count: number): Place[] {
    if (count <= 0) return [];
    // A bare parameter in LIMIT would have SQLite prepare the statement again at each run.
    const front = this.#store
      .sql<Place>(
        `SELECT seq, due, redelivered FROM callbus_waiting
         WHERE queue = ? AND due BETWEEN +? AND +? ORDER BY due, seq LIMIT +?`,
      )
      .raw();
    const plain = front.all(queue, 0, 0, count);
    const due = front.all(queue, 1, this.#now(), count);
    if (due.length === 0) return plain;
    const places: Place[] = [];
    while (places.length < count) {
      const place = ((plain[0]?.[0] ?? Infinity) < (due[0]?.[0] ?? Infinity) ? plain : due).shift();
      if (!place) break;
      places.push(place);
    }
    return places;
  }
}
