import type { ErrorRecord } from '../../../call/error-record.js';
import type { SqliteDatabase } from '../../../storage/sqlite/database.js';
import { nameFailure } from '../../../storage/sqlite/failures.js';
import type { Outgoing, Parked } from '../../transport.js';
import type { ParkedRow, ParkedTable } from '../parked-scan.js';
import type { QueueRows } from './queues.js';

type Row = Omit<Parked, 'error'> & { readonly seq: number; readonly error: string };

const SELECT = `SELECT seq, id, interface, method, body, attempts, failed_at AS failedAt, error FROM callbus_parked
                WHERE namespace = @namespace AND seq > +@from AND seq <= +@to`;
const NEXT = `${SELECT} ORDER BY seq LIMIT 1`;
const NEXT_WITH_ID = `${SELECT} AND id = @id ORDER BY seq LIMIT 1`;

/** The parked calls of one namespace. */
export class SqliteParkedTable implements ParkedTable {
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

  lastSeq(): Promise<number> {
    return this.#number('SELECT max(seq) FROM callbus_parked WHERE namespace = ?');
  }

  async next(from: number, to: number, id: string | undefined): Promise<ParkedRow | undefined> {
    const sql = id === undefined ? NEXT : NEXT_WITH_ID;
    const row = await this.#database.read(() =>
      this.#database.sql<Row>(sql).get({ namespace: this.#namespace, from, to, id }),
    );
    return row && { ...row, error: JSON.parse(row.error) as ErrorRecord };
  }

  async take(seq: number, replacement: Outgoing | undefined): Promise<boolean> {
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

  #number(sql: string): Promise<number> {
    return this.#database.read(() => this.#database.sql<number | null>(sql).pluck().get(this.#namespace) ?? 0);
  }
}
