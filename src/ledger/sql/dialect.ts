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
  type Compilable,
  type RawBuilder,
} from 'kysely';
import type { ColumnType, Tables } from './tables.js';

export interface Query {
  readonly sql: string;
  readonly parameters: readonly unknown[];
  /** For SQLite: it is run with each of these instead, and its rows say for each whether that changed anything. */
  readonly each?: readonly (readonly unknown[])[];
}

/**
 * The steps of one transaction: it yields queries and is given their rows. Being neither synchronous nor asynchronous,
 * the same steps run inside SQLite's group commit, on a PostgreSQL pool, and inside a user's own transaction.
 */
export type Steps<T> = Generator<Query, T, unknown[]>;

/** Kysely as a query builder, and the few expressions in which the two databases differ. */
export interface Dialect {
  readonly name: 'sqlite' | 'postgres';
  readonly db: Kysely<Tables>;
  /** The database's clock in epoch milliseconds, on which all processes agree. */
  readonly now: RawBuilder<number>;
  /** A JSON array of text as a table with one column, `value`. */
  list(json: string): RawBuilder<unknown>;
  /** The test that a text column is in such an array, in a form that uses the column's index. */
  among(column: string, json: string): RawBuilder<boolean>;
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
  records(json, columns) {
    const fields = Object.entries(columns).map(([name, type]) => sql`${sql.id(name)} ${sql.raw(type)}`);
    return sql`(select * from json_to_recordset(${json}::json) as r(${sql.join(fields)}))`;
  },
  lock: (others) => (others === 'skip' ? sql`for update skip locked` : sql`for update`),
};

/** Whose calls the steps are about, and in which dialect. */
export interface Site {
  readonly dialect: Dialect;
  readonly namespace: string;
}

type Buildable<Row> = Compilable<Row> | RawBuilder<Row>;

/** Runs a query that was built for this one time. */
export function* run<Row>({ dialect }: Site, query: Buildable<Row>): Steps<Row[]> {
  return (yield query.compile(dialect.db)) as Row[];
}

class Slot {
  constructor(readonly index: number) {}
}

/** A query that is compiled once for each dialect. `build` is given stand-ins, which it may use only as values. */
export function statement<Args extends unknown[], Row>(
  build: (dialect: Dialect, namespace: string, ...args: Args) => Buildable<Row>,
): (site: Site, ...args: Args) => Steps<Row[]> {
  const compiled = new Map<Dialect, Query>();
  return function* ({ dialect, namespace }, ...args) {
    const values = [namespace, ...args];
    let query = compiled.get(dialect);
    if (!query) {
      const slots = values.map((_value, index) => new Slot(index)) as unknown as [string, ...Args];
      compiled.set(dialect, (query = build(dialect, ...slots).compile(dialect.db)));
    }
    const parameters = query.parameters.map((one) => (one instanceof Slot ? values[one.index] : one));
    return (yield { sql: query.sql, parameters }) as Row[];
  };
}

type Values<Columns> = Record<keyof Columns | 'namespace', RawBuilder<unknown>>;

/**
 * A write to `callbus_calls` that is done for each of many rows, and gives, as text, the `key` of those for which it changed one.
 * PostgreSQL takes them all in one statement, which reads them through `from`. SQLite has no round trip to save, and is
 * twice as fast with a statement for each.
 */
export function perRow<Columns extends Readonly<Record<string, ColumnType>>>(
  key: keyof Columns & ('id' | 'seq'),
  columns: Columns,
  build: (values: Values<Columns>, from: RawBuilder<unknown>) => RawBuilder<unknown>,
): (site: Site, rows: readonly Partial<Record<keyof Columns, unknown>>[]) => Steps<Set<string>> {
  const names = Object.keys(columns);
  const valuesOf = (namespace: unknown, value: (name: string, index: number) => RawBuilder<unknown>): Values<Columns> =>
    ({
      ...Object.fromEntries(names.map((name, index) => [name, value(name, index)])),
      namespace: sql.val(namespace),
    }) as Values<Columns>;

  const together = statement((dialect, namespace, rows: string) => {
    const values = valuesOf(namespace, (name) => sql.ref(`v.${name}`));
    const write = build(values, sql`from ${dialect.records(rows, columns)} as v`);
    // As text, since a user's own client may read a bigint as something else than ours does.
    return sql<{ key: string }>`${write} returning ${sql.ref(`callbus_calls.${key}`)}::text as key`;
  });
  const single = build(
    valuesOf(new Slot(-1), (_name, index) => sql.val(new Slot(index))),
    sql``,
  ).compile(SQLITE.db);
  const order = single.parameters.map((slot) => names[(slot as Slot).index]);

  return function* (site, rows) {
    if (rows.length === 0) return new Set();
    if (site.dialect !== SQLITE) return new Set((yield* together(site, JSON.stringify(rows))).map((row) => row.key));
    const each = rows.map((row) => order.map((name) => (name === undefined ? site.namespace : (row[name] ?? null))));
    const changed = yield { sql: single.sql, parameters: [], each };
    return new Set(rows.filter((_row, index) => changed[index]).map((row) => String(row[key])));
  };
}
