import { setImmediate as nextTick } from 'node:timers/promises';
import type { ErrorRecord } from '../../../call/error-record.js';
import { CallError } from '../../../call/errors.js';
import type { SqliteDatabase } from '../../../storage/sqlite/database.js';
import { nameFailure } from '../../../storage/sqlite/failures.js';
import { quote } from '../../../util/text.js';
import type { Outgoing, Parked, ParkedEntry, ParkedQuery } from '../../transport.js';
import type { QueueRows } from './queues.js';

type Row = Omit<Parked, 'error'> & { readonly seq: number; readonly error: string };

const SELECT = `SELECT seq, id, interface, method, body, attempts, failed_at AS failedAt, error FROM callbus_parked
                WHERE namespace = @namespace AND seq > +@from AND seq <= +@to`;
const NEXT = `${SELECT} ORDER BY seq LIMIT 1`;
const NEXT_WITH_ID = `${SELECT} AND id = @id ORDER BY seq LIMIT 1`;
/** A scan lets the event loop turn after this many entries. */
const MAX_ENTRIES_PER_TICK = 256;

/** The parked calls of one namespace. */
export class ParkedMessageRows {
  readonly #database: SqliteDatabase;
  readonly #queues: QueueRows;
  readonly #namespace: string;

  constructor(database: SqliteDatabase, queues: QueueRows, namespace: string) {
    this.#database = database;
    this.#queues = queues;
    this.#namespace = namespace;
  }

  /** Inside a transaction. */
  add({ id, interface: interfaceName, method, attempts, failedAt, error, body }: Parked): void {
    this.#database
      .sql('INSERT INTO callbus_parked VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)')
      .run(this.#namespace, id, interfaceName, method, attempts, failedAt, JSON.stringify(error), body);
  }

  count(): Promise<number> {
    return this.#number('SELECT count(*) FROM callbus_parked WHERE namespace = ?');
  }

  /** Reads one entry at a time, so that it holds one body and no snapshot, however slow its reader is. */
  async *scan({ id, after }: ParkedQuery): AsyncGenerator<ParkedEntry> {
    const to = await this.#number('SELECT max(seq) FROM callbus_parked WHERE namespace = ?');
    let from = 0;
    if (after !== undefined) {
      const start = await this.#next(0, to, after);
      if (!start) {
        throw new CallError(
          'not_found',
          `No parked call has the id ${quote(after)}: it may have been replayed or discarded. List from the start.`,
        );
      }
      from = start.seq;
    }
    for (let count = 1; ; count++) {
      const row = await this.#next(from, to, id);
      if (!row) return;
      const { seq, error, ...parked } = row;
      from = seq;
      yield { ...parked, error: JSON.parse(error) as ErrorRecord, take: (replacement) => this.#take(seq, replacement) };
      if (count % MAX_ENTRIES_PER_TICK === 0) await nextTick();
    }
  }

  #number(sql: string): Promise<number> {
    return this.#database.read(() => this.#database.sql<number | null>(sql).pluck().get(this.#namespace) ?? 0);
  }

  #next(from: number, to: number, id: string | undefined): Promise<Row | undefined> {
    const sql = id === undefined ? NEXT : NEXT_WITH_ID;
    return this.#database.read(() => this.#database.sql<Row>(sql).get({ namespace: this.#namespace, from, to, id }));
  }

  async #take(seq: number, replacement: Outgoing | undefined): Promise<boolean> {
    const take = (): boolean => {
      if (this.#database.sql('DELETE FROM callbus_parked WHERE seq = ?').run(seq).changes === 0) return false;
      if (replacement) this.#queues.add(replacement);
      return true;
    };
    try {
      return await this.#database.write(take, { durable: true });
    } catch (error) {
      throw nameFailure(this.#database.path, error);
    }
  }
}
