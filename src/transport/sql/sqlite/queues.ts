import type { SqliteDatabase } from '../../../storage/sqlite/database.js';
import {
  FRESH_METADATA,
  LANES,
  type DeliveryMetadata,
  type Outgoing,
  type QueueStats,
  type TransportOptions,
} from '../../transport.js';
import { queueName, type ClaimedMessage } from '../queue-store.js';

type Place = [seq: number, due: number, redelivered: number];
type Content = [
  seq: number,
  readyAt: number,
  metadata: string | null,
  replyQueue: string | null,
  replyToken: string | null,
  body: Buffer,
];

/** Bounds the time for which one claim holds the lock, whatever the prefetch. */
const MAX_CLAIM = 512;

/** The statements that move messages. Those that write are called inside a transaction. A queue's name is its topic. */
export class QueueRows {
  readonly #database: SqliteDatabase;
  readonly #namespace: string;
  readonly #now: () => number;

  constructor(database: SqliteDatabase, { namespace, now }: TransportOptions) {
    this.#database = database;
    this.#namespace = namespace;
    this.#now = now;
  }

  add(message: Outgoing): void {
    const { notBefore, metadata, replyTo, body } = message;
    const queue = queueName(this.#namespace, message.interface, message.lane);
    const now = this.#now();
    const due = notBefore !== undefined && notBefore > now ? Math.ceil(notBefore) : 0;
    const { lastInsertRowid: seq } = this.#database
      .sql('INSERT INTO callbus_messages (ready_at, trail, reply_queue, reply_token, body) VALUES (?, ?, ?, ?, ?)')
      .run(due || now, metadata ? writeMetadata(metadata) : null, replyTo?.queue ?? null, replyTo?.token ?? null, body);
    this.#database.sql('INSERT INTO callbus_waiting VALUES (?, ?, ?, 0)').run(queue, due, seq);
    this.#count(queue, 1, due === 0 ? 0 : 1);
    this.#database.notifier.notify(queue);
  }

  /** Milliseconds until the queue has a message to give: 0 if it has one now, Infinity if it is empty. */
  nextDueIn(queue: string): number {
    const due = this.#database
      .sql<number | null>('SELECT min(due) FROM callbus_waiting WHERE queue = ?')
      .pluck()
      .get(queue);
    if (typeof due !== 'number') return Infinity;
    return due === 0 ? 0 : Math.max(0, due - this.#now());
  }

  /** Takes messages until the lease holds `prefetch`. */
  claim(queue: string, lease: number, prefetch: number): ClaimedMessage[] {
    const held =
      this.#database.sql<number>('SELECT count(*) FROM callbus_held WHERE lease = ?').pluck().get(lease) ?? 0;
    const places = this.#next(queue, Math.min(prefetch - held, MAX_CLAIM));
    if (places.length === 0) return [];
    // Plain and delayed messages were each taken from their front, so each kind is deleted as one range.
    for (const last of [places.findLast(([, due]) => due === 0), places.findLast(([, due]) => due > 0)]) {
      if (!last) continue;
      const [seq, due] = last;
      this.#database
        .sql('DELETE FROM callbus_waiting WHERE queue = ? AND due >= ? AND (due, seq) <= (?, ?)')
        .run(queue, Math.min(due, 1), due, seq);
    }
    this.#count(queue, -places.length, -places.filter(([, due]) => due > 0).length);
    const seqs = JSON.stringify(places.map(([seq]) => seq));
    this.#database.sql('INSERT INTO callbus_held SELECT ?, value FROM json_each(?)').run(lease, seqs);
    const again = new Set(places.filter(([, , redelivered]) => redelivered).map(([seq]) => seq));
    return this.#database
      .sql<Content>(
        `SELECT seq, ready_at, trail, reply_queue, reply_token, body
         FROM json_each(?) CROSS JOIN callbus_messages ON seq = value`,
      )
      .raw()
      .all(seqs)
      .map(([seq, readyAt, metadata, replyQueue, replyToken, body]) => ({
        seq,
        readyAt,
        body,
        metadata: metadata === null ? FRESH_METADATA : readMetadata(metadata),
        replyTo: replyQueue === null ? undefined : { queue: replyQueue, token: replyToken ?? undefined },
        redelivered: again.has(seq),
      }));
  }

  /** Deletes messages. False, with nothing changed, if the lease was taken away: it loses all that it holds at once. */
  remove(lease: number, seqs: readonly number[]): boolean {
    const [test, value] =
      seqs.length === 1 ? ['= ?', seqs[0]] : ['IN (SELECT value FROM json_each(?))', JSON.stringify(seqs)];
    const { changes } = this.#database
      .sql(`DELETE FROM callbus_held WHERE lease = ? AND seq ${test}`)
      .run(lease, value);
    if (changes === 0) return false;
    this.#database.sql(`DELETE FROM callbus_messages WHERE seq ${test}`).run(value);
    return true;
  }

  purge(queue: string): void {
    this.#database
      .sql('DELETE FROM callbus_messages WHERE seq IN (SELECT seq FROM callbus_waiting WHERE queue = ?)')
      .run(queue);
    for (const table of ['callbus_waiting', 'callbus_queues'])
      this.#database.sql(`DELETE FROM ${table} WHERE queue = ?`).run(queue);
  }

  /** Puts what a lease holds back in its place in the queue. */
  giveBack(queue: string, lease: number): void {
    this.#database
      .sql('INSERT INTO callbus_waiting SELECT ?, 0, seq, 1 FROM callbus_held WHERE lease = ?')
      .run(queue, lease);
    const { changes } = this.#database.sql('DELETE FROM callbus_held WHERE lease = ?').run(lease);
    if (changes === 0) return;
    this.#count(queue, changes, 0);
    this.#database.notifier.notify(queue);
  }

  /** One snapshot. Of the backlog it counts only the delayed messages that have fallen due. */
  stats(interfaceName: string): QueueStats {
    return this.#database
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
        ...Object.fromEntries(LANES.map((lane) => [lane, queueName(this.#namespace, interfaceName, lane)])),
        now: this.#now(),
        realNow: Date.now(),
      }) as QueueStats;
  }

  /** Keeps the counts in step with callbus_waiting. A trigger would be slower, since it gives each statement a journal. */
  #count(queue: string, size: number, timed: number): void {
    this.#database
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
    const front = this.#database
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

/** The crash count is stored under the name `strikes`, which every release that shares a file must use. */
function writeMetadata({ crashes, ...others }: DeliveryMetadata): string {
  return JSON.stringify({ ...others, strikes: crashes });
}

function readMetadata(json: string): DeliveryMetadata {
  const { strikes, ...others } = JSON.parse(json) as Omit<DeliveryMetadata, 'crashes'> & { strikes: number };
  return { ...others, crashes: strikes };
}
