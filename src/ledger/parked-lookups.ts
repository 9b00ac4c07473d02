import { sql } from 'kysely';
import type { ErrorRecord } from '../call/error-record.js';
import type { ErrorCode } from '../call/errors.js';
import type { ParkedHint } from '../transport/transport.js';
import { calls, type Cursor, type Selection } from './lookups.js';
import { run, type Site, type Steps } from './sql.js';
import { fromColumn, toColumn, type CallRow } from './tables.js';

/** Parked calls of one method and one cause. Times are epoch milliseconds. */
export interface ParkedGroup {
  readonly interface: string;
  readonly method: string;
  readonly code: ErrorCode;
  /** Empty if the error has no name. */
  readonly errorName: string;
  count: number;
  firstAt: number;
  lastAt: number;
  /** That of the latest. */
  message: string;
}

/** The largest groups, largest first, and the number of parked calls in all. */
export interface ParkedGroups {
  readonly total: number;
  readonly groups: ParkedGroup[];
}

const GROUP = ['interface', 'method', 'error_code', 'error_name'] as const;

/** A page of the parked calls that match, oldest first, among those parked by `until`. */
export function* parkedPage(
  site: Site,
  filter: ParkedHint,
  after: Cursor | undefined,
  until: number,
  limit: number,
): Steps<CallRow[]> {
  let query = matching(site, filter).where('ended_at', '<=', until);
  if (after) query = query.where(sql<boolean>`(ended_at, seq) > (${after[0]}, ${after[1]})`);
  return yield* run(site, query.orderBy('ended_at').orderBy('seq').limit(limit));
}

/** When the last call was parked. */
export function* lastParkedAt(site: Site): Steps<number> {
  const latest = parked(site).clearSelect().select('ended_at').orderBy('ended_at', 'desc').limit(1);
  return (yield* run(site, latest))[0]?.ended_at ?? 0;
}

export function* countParked(site: Site): Steps<number> {
  const all = parked(site)
    .clearSelect()
    .select(({ fn }) => fn.countAll().as('count'));
  return Number((yield* run(site, all))[0]?.count);
}

export function* parkedByInterface(site: Site): Steps<Map<string, number>> {
  const counts = byCause(site)
    .clearSelect()
    .select(({ fn }) => ['interface', fn.countAll().as('count')])
    .groupBy('interface');
  return new Map((yield* run(site, counts)).map((row) => [fromColumn(row.interface), Number(row.count)]));
}

/** It reads an index, and one row for each group. */
export function* parkedGroups(site: Site, limit: number): Steps<ParkedGroups> {
  const largest = byCause(site)
    .clearSelect()
    .select(({ fn }) => [
      ...GROUP,
      fn.countAll().as('count'),
      fn.min('ended_at').as('first'),
      fn.max('ended_at').as('last'),
      sql<string>`sum(count(*)) over ()`.as('total'),
    ])
    .groupBy(GROUP)
    .orderBy('count', 'desc')
    .orderBy('last', 'desc')
    .limit(limit);
  const rows = yield* run(site, largest);
  const groups: ParkedGroup[] = [];
  for (const row of rows) {
    const filter = {
      interface: fromColumn(row.interface),
      method: fromColumn(row.method),
      code: row.error_code as ErrorCode,
      errorName: fromColumn(row.error_name ?? ''),
    };
    const newestFirst = matching(site, filter).orderBy('ended_at', 'desc').orderBy('seq', 'desc');
    const [latest] = yield* run(site, newestFirst.clearSelect().select('outcome').limit(1));
    // Someone may have emptied the group meanwhile.
    if (!latest) continue;
    const { message } = errorOf(latest);
    groups.push({ ...filter, count: Number(row.count), firstAt: row.first ?? 0, lastAt: row.last ?? 0, message });
  }
  return { total: Number(rows[0]?.total ?? 0), groups };
}

export function errorOf({ outcome }: Pick<CallRow, 'outcome'>): ErrorRecord {
  return (JSON.parse(outcome ?? '{}') as { error: ErrorRecord }).error;
}

function parked(site: Site): Selection {
  return calls(site).where('parked', '=', sql.lit(1)).where('ended_at', 'is not', null);
}

/** The test on `error_code` admits the index of causes, which is in the order of parking only within one group. */
function byCause(site: Site): Selection {
  return calls(site).where('parked', '=', sql.lit(1)).where('error_code', 'is not', null);
}

function matching(site: Site, { interface: name, method, code, errorName, since, before }: ParkedHint): Selection {
  const values = [name, method, code, errorName];
  const isGroup = !values.includes(undefined);
  let query = isGroup ? byCause(site) : parked(site);
  for (const [at, column] of GROUP.entries()) {
    const value = values[at];
    // As an expression it keeps any other filter off that index, where each page would sort all that match.
    const operand = isGroup ? sql.ref(column) : sql`(${sql.ref(column)} || '')`;
    if (value !== undefined) query = query.where(operand, '=', toColumn(value));
  }
  if (since) query = query.where('ended_at', '>=', since.getTime());
  if (before) query = query.where('ended_at', '<', before.getTime());
  return query;
}
