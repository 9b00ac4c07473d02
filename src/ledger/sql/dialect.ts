import {
  DummyDriver,
  Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  sql,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
  type RawBuilder,
} from 'kysely';
import type { DialectName } from '../../storage/database.js';
import type { ColumnType, Tables } from './tables.js';

/** Kysely as a query builder, and the few expressions in which the two databases differ. */
export interface Dialect {
  readonly name: DialectName;
  readonly db: Kysely<Tables>;
  /** The database's clock in epoch milliseconds, on which all processes agree. */
  readonly now: RawBuilder<number>;
  /** A JSON array of text as a table with one column, `value`. */
  list(json: string): RawBuilder<unknown>;
  /** The test that a text column is in such an array, in a form that uses the column's index. */
  among(column: string, json: string): RawBuilder<boolean>;
  /** The same test for a column of row numbers. */
  amongSeqs(column: string, json: string): RawBuilder<boolean>;
  /** A JSON array of objects as a table. A batch is thus one parameter, and its statement never changes. */
  records(json: string, columns: Readonly<Record<string, ColumnType>>): RawBuilder<unknown>;
  /** Ends a select whose rows are about to change. SQLite has one writer, and needs nothing. */
  lock(others: 'wait' | 'skip'): RawBuilder<unknown>;
}

export const SQLITE: Dialect = {
  name: 'sqlite',
  db: new Kysely({
    dialect: {
      createAdapter: () => new SqliteAdapter(),
      createDriver: () => new DummyDriver(),
      createIntrospector: (db) => new SqliteIntrospector(db),
      createQueryCompiler: () => new SqliteQueryCompiler(),
    },
  }),
  now: sql`(unixepoch('subsec') * 1000)`,
  list: (json) => sql`(select value from json_each(${json}))`,
  among: (column, json) => sql`${sql.ref(column)} in (select value from json_each(${json}))`,
  amongSeqs: (column, json) => SQLITE.among(column, json),
  records(json, columns) {
    const fields = Object.keys(columns).map((name) => sql`value ->> ${sql.lit(name)} as ${sql.id(name)}`);
    return sql`(select ${sql.join(fields)} from jsonb_each(${json}))`;
  },
  lock: () => sql``,
};

export const POSTGRES: Dialect = {
  name: 'postgres',
  db: new Kysely({
    dialect: {
      createAdapter: () => new PostgresAdapter(),
      createDriver: () => new DummyDriver(),
      createIntrospector: (db) => new PostgresIntrospector(db),
      createQueryCompiler: () => new PostgresQueryCompiler(),
    },
  }),
  now: sql`(extract(epoch from statement_timestamp())::float8 * 1000)`,
  list: (json) => sql`(select value from json_array_elements_text(${json}::json))`,
  among: (column, json) => sql`${sql.ref(column)} = any(array(select json_array_elements_text(${json}::json)))`,
  amongSeqs: (column, json) =>
    sql`${sql.ref(column)} = any(array(select json_array_elements_text(${json}::json)::bigint))`,
  records(json, columns) {
    const fields = Object.entries(columns).map(([name, type]) => sql`${sql.id(name)} ${sql.raw(type)}`);
    return sql`(select * from json_to_recordset(${json}::json) as r(${sql.join(fields)}))`;
  },
  lock: (others) => (others === 'skip' ? sql`for update skip locked` : sql`for update`),
};

/** What every query needs to know: the kind of database, and the namespace whose calls are meant. */
export interface QueryContext {
  readonly dialect: Dialect;
  readonly namespace: string;
  /** Told after a commit that has put calls of these interfaces in the ledger's queue. It is only a hint. */
  readonly onQueued?: (interfaces: readonly string[]) => void;
}
