import { sql } from 'kysely';
import { run, statement, type Site, type Steps } from '../sql/dialect.js';
import { ACTIVITY_COLUMNS, toColumn, type Counts } from '../sql/tables.js';

/** The spans over which activity is shown, in milliseconds. Each has rows of its own, so none is slow to add up. */
export const RANGES = {
  '15m': { length: 900_000, step: 10_000 },
  '1h': { length: 3_600_000, step: 60_000 },
  '24h': { length: 86_400_000, step: 900_000 },
} as const;
export type Range = (typeof RANGES)[keyof typeof RANGES];

/** Every other step is a multiple of it. */
export const FINEST_STEP = RANGES['15m'].step;

/** The counts of the step that begins `at`. */
export interface Bucket extends Counts {
  readonly at: number;
}

export interface ServiceBucket extends Bucket {
  readonly interface: string;
}

export const NO_COUNTS: Readonly<Counts> = { succeeded: 0, failed: 0, retried: 0, timed: 0, total_ms: 0, max_ms: 0 };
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

export function startOfStep(time: number, step: number): number {
  return Math.floor(time / step) * step;
}

/** Adds a worker's counts to those of the others. */
export function* addActivity(site: Site, buckets: readonly ServiceBucket[]): Steps<void> {
  const rows = Object.values(RANGES).flatMap(({ step }) =>
    buckets.map((one) => ({ ...one, step, at: startOfStep(one.at, step), interface: toColumn(one.interface) })),
  );
  yield* upsert(site, JSON.stringify(rows));
}

/** Every step of a range, oldest first. The last is still under way. */
export function* readActivity(site: Site, range: Range, only: string | undefined, now: number): Steps<Bucket[]> {
  const { length, step } = range;
  const first = startOfStep(now, step) + step - length;
  let query = site.dialect.db
    .selectFrom('callbus_activity')
    .select(({ fn }) => ['at', fn.max('max_ms').as('max_ms'), ...SUMS.map((name) => fn.sum<number>(name).as(name))])
    .where('namespace', '=', site.namespace)
    .where('step', '=', step)
    .where('at', '>=', first)
    .groupBy('at');
  if (only !== undefined) query = query.where('interface', '=', toColumn(only));
  const found = new Map((yield* run(site, query)).map((bucket) => [bucket.at, bucket]));
  const starts = Array.from({ length: length / step }, (_none, index) => first + index * step);
  return starts.map((at) => found.get(at) ?? { ...NO_COUNTS, at });
}

/** Deletes what no range shows any more. */
export function* pruneActivity(site: Site, now: number): Steps<void> {
  const rows = site.dialect.db.deleteFrom('callbus_activity').where('namespace', '=', site.namespace);
  for (const { length, step } of Object.values(RANGES)) {
    yield* run(site, rows.where('step', '=', step).where('at', '<', now - length - step));
  }
}
