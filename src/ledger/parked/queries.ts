import { sql } from 'kysely';
import type { ErrorRecord } from '../../call/error-record.js';
import type { ErrorCode } from '../../call/errors.js';
import type { ParkedHint } from '../../transport/transport.js';
import { calls, type Cursor, type Selection } from '../calls/search.js';
import { run, type Site, type Steps } from '../sql/dialect.js';
import { fromColumn, toColumn, type CallRow } from '../sql/tables.js';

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

/** The places of the next parked calls that match, oldest first, among those parked by `until`. It reads no row. */
export function* parkedPlaces(
  site: Site,
  filter: ParkedHint,
  after: Cursor | undefined,
  until: number,
  limit: number,
): Steps<Cursor[]> {
  const narrow = (filter.interface ?? filter.method ?? filter.code ?? filter.errorName) !== undefined;
  // As an expression, it keeps SQLite from walking every parked row in order to find a rare one.
  const time = narrow ? sql<number>`(ended_at + 0)` : sql<number>`ended_at`;
  let query = (narrow ? byCause(site, filter) : parked(site)).where(time, '<=', until);
  if (filter.since) query = query.where(time, '>=', filter.since.getTime());
  if (filter.before) query = query.where(time, '<', filter.before.getTime());
  if (after) query = query.where(sql<boolean>`(${time}, seq) > (${after[0]}, ${after[1]})`);
  const places = query.clearSelect().select(['ended_at', 'seq']).orderBy(time).orderBy('seq').limit(limit);
  return (yield* run(site, places)).map(({ ended_at, seq }) => [ended_at ?? 0, seq]);
}

/** The calls that are still parked in these places. */
export function* parkedAt(site: Site, places: readonly Cursor[]): Steps<CallRow[]> {
  const seqs = places.map(([, seq]) => seq);
  const rows = yield* run(site, site.dialect.db.selectFrom('callbus_calls').selectAll().where('seq', 'in', seqs));
  const bySeq = new Map(rows.map((row) => [row.seq, row]));
  return places.flatMap(([time, seq]) => {
    const row = bySeq.get(seq);
    return row?.parked === 1 && row.ended_at === time ? [row] : [];
  });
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
    const newestFirst = byCause(site, filter).orderBy('ended_at', 'desc').orderBy('seq', 'desc');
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

/** The test on `error_code` admits the index of causes, which has every column that a filter names. */
function byCause(site: Site, { interface: name, method, code, errorName }: ParkedHint = {}): Selection {
  let query = calls(site).where('parked', '=', sql.lit(1)).where('error_code', 'is not', null);
  for (const [column, value] of Object.entries({ interface: name, method, error_code: code, error_name: errorName })) {
    if (value !== undefined) query = query.where(column as (typeof GROUP)[number], '=', toColumn(value));
  }
  return query;
}
