import type { QueryProgram } from '../../../storage/database.js';
import type { Outgoing, Parked } from '../../transport.js';
import type { ParkedRow, ParkedTable } from '../parked-scan.js';
import type { QueueConnection } from './connection.js';
import type { MessageRows } from './messages.js';

const NEXT = `
  select seq::float8, record, encode(body, 'base64') as body from callbus_parked as parked
  where namespace = $1 and seq > $2 and seq <= $3 and ($4::text is null or id = $4) order by parked.seq limit 1`;

/** The parked messages of one namespace. Their text is stored as JSON, since it may hold what PostgreSQL's text cannot. */
export class PostgresParkedTable implements ParkedTable {
  readonly #connection: QueueConnection;
  readonly #messages: MessageRows;
  readonly #namespace: string;

  constructor(connection: QueueConnection, messages: MessageRows, namespace: string) {
    this.#connection = connection;
    this.#messages = messages;
    this.#namespace = namespace;
  }

  *add(calls: readonly Parked[]): QueryProgram<void> {
    const sql = 'insert into callbus_parked (namespace, id, record, body) values ($1, $2, $3, $4)';
    for (const { id, interface: name, method, attempts, failedAt, error, body } of calls) {
      const record = JSON.stringify({ id, interface: name, method, attempts, failedAt, error });
      yield { sql, parameters: [this.#namespace, JSON.stringify(id), record, body] };
    }
  }

  count(): Promise<number> {
    return this.#number('count(*)');
  }

  lastSeq(): Promise<number> {
    return this.#number('max(seq)');
  }

  async next(from: number, to: number, id: string | undefined): Promise<ParkedRow | undefined> {
    const parameters = [this.#namespace, from, to, id === undefined ? null : JSON.stringify(id)];
    const [row] = await this.#connection.read<{ seq: number; record: string; body: string }>(NEXT, parameters);
    return row && { ...(JSON.parse(row.record) as Parked), seq: row.seq, body: Buffer.from(row.body, 'base64') };
  }

  take(seq: number, replacement: Outgoing | undefined): Promise<boolean> {
    return this.#connection.run(() => this.#take(seq, replacement), 'durable');
  }

  *#take(seq: number, replacement: Outgoing | undefined): QueryProgram<boolean> {
    const sql = 'delete from callbus_parked where namespace = $1 and seq = $2 returning seq';
    if ((yield { sql, parameters: [this.#namespace, seq] }).length === 0) return false;
    if (replacement) yield* this.#messages.add([replacement]);
    return true;
  }

  async #number(aggregate: string): Promise<number> {
    const sql = `select ${aggregate}::float8 as value from callbus_parked where namespace = $1`;
    return (await this.#connection.read<{ value: number | null }>(sql, [this.#namespace]))[0]?.value ?? 0;
  }
}
