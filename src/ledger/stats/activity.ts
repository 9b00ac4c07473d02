import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import { toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { runQuery, statement } from '../sql/statement.js';
import { ACTIVITY_COLUMNS } from '../sql/tables.js';
import {
  ACTIVITY_RANGES,
  NO_COUNTS,
  startOfStep,
  type ActivityRange,
  type Bucket,
  type ServiceBucket,
} from './ranges.js';

const SUMS = ['succeeded', 'failed', 'retried', 'timed', 'total_ms'] as const;

const upsert = statement((dialect, namespace, rows: string) => {
  const greatest = sql.raw(dialect.name === 'postgres' ? 'greatest' : 'max');
  const sums = SUMS.map((name) => sql`${sql.id(name)} = a.${sql.id(name)} + excluded.${sql.id(name)}`);
  // Rows are taken in one order, so that two workers cannot deadlock.
  return sql`
    insert into callbus_activity as a (namespace, step, at, interface, ${sql.join(SUMS.map((name) => sql.id(name)))}, max_ms)
    select ${namespace}, step, at, interface, ${sql.join(SUMS.map((name) => sql`sum(${sql.id(name)})`))}, max(max_ms)
    from ${dialect.records(rows, ACTIVITY_COLUMNS)} as v
    group by step, at, interface order by step, at, interface
    on conflict (namespace, step, at, interface)
    do update set ${sql.join(sums)}, max_ms = ${greatest}(a.max_ms, excluded.max_ms)`;
});

/** Adds a worker's counts to those of the others. */
export function* addActivity(context: QueryContext, buckets: readonly ServiceBucket[]): QueryProgram<void> {
  const rows = Object.values(ACTIVITY_RANGES).flatMap(({ step }) =>
    buckets.map((one) => ({ ...one, step, at: startOfStep(one.at, step), interface: toColumn(one.interface) })),
  );
  yield* upsert(context, JSON.stringify(rows));
}

/** Every step of a range, oldest first. The last is still under way. */
export function* readActivity(
  context: QueryContext,
  range: ActivityRange,
  only: string | undefined,
  now: number,
): QueryProgram<Bucket[]> {
  const { length, step } = range;
  const first = startOfStep(now, step) + step - length;
  let query = context.dialect.db
    .selectFrom('callbus_activity')
    .select(({ fn }) => ['at', fn.max('max_ms').as('max_ms'), ...SUMS.map((name) => fn.sum<number>(name).as(name))])
    .where('namespace', '=', context.namespace)
    .where('step', '=', step)
    .where('at', '>=', first)
    .groupBy('at');
  if (only !== undefined) query = query.where('interface', '=', toColumn(only));
  const found = new Map((yield* runQuery(context, query)).map((bucket) => [bucket.at, bucket]));
  const starts = Array.from({ length: length / step }, (_none, index) => first + index * step);
  return starts.map((at) => found.get(at) ?? { ...NO_COUNTS, at });
}

/** Deletes what no range shows any more. */
export function* pruneActivity(context: QueryContext, now: number): QueryProgram<void> {
  const rows = context.dialect.db.deleteFrom('callbus_activity').where('namespace', '=', context.namespace);
  for (const { length, step } of Object.values(ACTIVITY_RANGES)) {
    yield* runQuery(context, rows.where('step', '=', step).where('at', '<', now - length - step));
  }
}
