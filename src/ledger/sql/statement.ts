import { sql, type Compilable, type RawBuilder } from 'kysely';
import { ignoreRows, type Query, type QueryProgram } from '../../storage/database.js';
import { binaryArray } from '../../storage/postgres/arrays.js';
import { SQLITE, type Dialect, type QueryContext } from './dialect.js';
import type { ColumnType } from './tables.js';

type Buildable<Row> = Compilable<Row> | RawBuilder<Row>;

/** Runs a query that was built for this one time. */
export function* runQuery<Row>({ dialect }: QueryContext, query: Buildable<Row>): QueryProgram<Row[]> {
  return (yield query.compile(dialect.db)) as Row[];
}

/** Runs a write whose answer nobody needs. On PostgreSQL the next query then follows it at once, which saves a round trip. */
export function* withoutAnswer(write: QueryProgram<unknown>, afterCommit?: () => void): QueryProgram<void> {
  for (let step = write.next(); !step.done; step = write.next([]))
    yield { ...step.value, onRows: ignoreRows, ...(afterCommit && { afterCommit }) };
}

class Placeholder {
  constructor(readonly index: number) {}
}

/** A query that is compiled once for each dialect. `build` is given placeholders, which it may use only as values. */
export function statement<Args extends unknown[], Row>(
  build: (dialect: Dialect, namespace: string, ...args: Args) => Buildable<Row>,
): (context: QueryContext, ...args: Args) => QueryProgram<Row[]> {
  const compiled = new Map<Dialect, Query>();
  return function* ({ dialect, namespace }, ...args) {
    const values = [namespace, ...args];
    let query = compiled.get(dialect);
    if (!query) {
      const placeholders = values.map((_value, index) => new Placeholder(index)) as unknown as [string, ...Args];
      compiled.set(dialect, (query = build(dialect, ...placeholders).compile(dialect.db)));
    }
    const parameters = query.parameters.map((one) => (one instanceof Placeholder ? values[one.index] : one));
    return (yield { sql: query.sql, parameters, prepare: true }) as Row[];
  };
}

type Values<Columns> = Record<keyof Columns | 'namespace', RawBuilder<unknown>>;

/**
 * A write to `callbus_calls` that is done for each of many rows. It gives the `key` column, as text, of the rows that it
 * changed. PostgreSQL takes all the rows in one statement, which reads them through `from`. SQLite has no round trip to
 * save, and is twice as fast with one statement for each row.
 */
export function perRow<Columns extends Readonly<Record<string, ColumnType>>>(
  key: keyof Columns & ('id' | 'seq'),
  columns: Columns,
  build: (values: Values<Columns>, from: RawBuilder<unknown>) => RawBuilder<unknown>,
): (context: QueryContext, rows: readonly Partial<Record<keyof Columns, unknown>>[]) => QueryProgram<Set<string>> {
  const [names, types] = [Object.keys(columns), Object.values(columns)];
  const valuesOf = (namespace: unknown, value: (name: string, index: number) => RawBuilder<unknown>): Values<Columns> =>
    ({
      ...Object.fromEntries(names.map((name, index) => [name, value(name, index)])),
      namespace: sql.val(namespace),
    }) as Values<Columns>;

  const together = statement((_dialect, namespace, ...arrays: (Buffer | null)[]) => {
    const values = valuesOf(namespace, (name) => sql.ref(`v.${name}`));
    const typed = types.map((type, index) => sql`${arrays[index]}::${sql.raw(type)}[]`);
    const write = build(
      values,
      sql`from unnest(${sql.join(typed)}) as v (${sql.join(names.map((name) => sql.id(name)))})`,
    );
    return sql<{ key: string }>`${write} returning ${sql.ref(`callbus_calls.${key}`)}::text as key`;
  });
  const single = build(
    valuesOf(new Placeholder(-1), (_name, index) => sql.val(new Placeholder(index))),
    sql``,
  ).compile(SQLITE.db);
  const order = single.parameters.map((placeholder) => names[(placeholder as Placeholder).index]);

  return function* (context, rows) {
    if (rows.length === 0) return new Set();
    if (context.dialect !== SQLITE) {
      const arrays = Object.entries(columns).map(([name, type]) =>
        binaryArray(
          type,
          rows.map((row) => row[name]),
        ),
      );
      return new Set((yield* together(context, ...arrays)).map((row) => row.key));
    }
    const each = rows.map((row) => order.map((name) => (name === undefined ? context.namespace : (row[name] ?? null))));
    const changed = yield { sql: single.sql, parameters: [], each };
    return new Set(rows.filter((_row, index) => changed[index]).map((row) => String(row[key])));
  };
}
