import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement } from '../sql/statement.js';

/* A key is locked until the transaction ends. SQLite has one writer at a time, and needs no lock. */

/** The locks are taken in one order, so that two transactions cannot deadlock over them. */
const lock = statement(
  (dialect, namespace, keys: string) => sql`
    select pg_advisory_xact_lock(lock) from (
      select distinct hashtextextended(${namespace} || ':' || value, 0) as lock from ${dialect.list(keys)} as k order by 1
    ) as locks`,
);

const tryLock = statement(
  (dialect, namespace, keys: string) => sql<{ value: string }>`
    select value from ${dialect.list(keys)} as k
    where not pg_try_advisory_xact_lock(hashtextextended(${namespace} || ':' || value, 0))`,
);

export function* lockKeys(context: QueryContext, keys: readonly string[]): QueryProgram<void> {
  if (context.dialect.name === 'postgres') yield* lock(context, JSON.stringify(keys));
}

/** Locks those of the keys that it can lock at once, and gives the others. */
export function* keysInUse(context: QueryContext, keys: readonly string[]): QueryProgram<Set<string>> {
  if (keys.length === 0 || context.dialect.name !== 'postgres') return new Set();
  return new Set((yield* tryLock(context, JSON.stringify([...new Set(keys)]))).map(({ value }) => value));
}
