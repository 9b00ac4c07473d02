import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import type { QueryContext } from './dialect.js';
import { statement, withoutAnswer } from './statement.js';
import type { ColumnType, Tables } from './tables.js';

/** A write of whole rows to a table that has a `namespace`. Each replaces the row that has the same `key` columns. */
export function upsert<Row extends object>(
  table: keyof Tables,
  key: readonly ((keyof Row & string) | 'namespace')[],
  columns: Readonly<Record<keyof Row, ColumnType>>,
): (context: QueryContext, rows: readonly Row[]) => QueryProgram<void> {
  const names = Object.keys(columns);
  const list = sql.join(names.map((name) => sql.id(name)));
  const changes = names
    .filter((name) => !(key as readonly string[]).includes(name))
    .map((name) => sql`${sql.id(name)} = excluded.${sql.id(name)}`);
  // SQLite needs the "where" to tell the conflict clause from a join's.
  const write = statement(
    (dialect, namespace, rows: string) => sql`
      insert into ${sql.table(table)} (namespace, ${list})
      select ${namespace}, ${list} from ${dialect.records(rows, columns)} as r where true
      on conflict (${sql.join(key.map((name) => sql.id(name)))}) do update set ${sql.join(changes)}`,
  );
  return function* (context, rows) {
    if (rows.length > 0) yield* withoutAnswer(write(context, JSON.stringify(rows)));
  };
}
