import { sql } from 'kysely';
import type { ErrorCode } from '../../call/errors.js';
import type { QueryProgram } from '../../storage/database.js';
import type { ParkedHint } from '../../transport/transport.js';
import { errorOf, fromColumn, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { selectCalls, type CallSelection } from '../sql/rows.js';
import { runQuery } from '../sql/statement.js';
import type { CallRow } from '../sql/tables.js';
import type { Cursor, ParkedGroup, ParkedGroups } from '../status.js';

const GROUP = ['interface', 'method', 'error_code', 'error_name'] as const;

/** The positions of the next parked calls that match, oldest first, among those parked by `until`. It reads no row. */
export function* parkedPositions(
  context: QueryContext,
  filter: ParkedHint,
  after: Cursor | undefined,
  until: number,
  limit: number,
): QueryProgram<Cursor[]> {
  const narrow = (filter.interface ?? filter.method ?? filter.code ?? filter.errorName) !== undefined;
  // Adding 0 hides the column from the index of times. SQLite would otherwise walk every parked row to find a rare one.
  const time = narrow ? sql<number>`(ended_at + 0)` : sql<number>`ended_at`;
  let query = (narrow ? byCause(context, { ...filter, interface: undefined }) : parked(context)).where(
    time,
    '<=',
    until,
  );
  // This range has the interface and the addresses of its subscribers, since "@" comes just before "A".
  const name = filter.interface === undefined ? undefined : toColumn(filter.interface);
  if (name !== undefined) query = query.where('interface', '>=', name).where('interface', '<', `${name}A`);
  if (filter.since) query = query.where(time, '>=', filter.since.getTime());
  if (filter.before) query = query.where(time, '<', filter.before.getTime());
  if (after) query = query.where(sql<boolean>`(${time}, seq) > (${after[0]}, ${after[1]})`);
  const positions = query.clearSelect().select(['ended_at', 'seq']).orderBy(time).orderBy('seq').limit(limit);
  return (yield* runQuery(context, positions)).map(({ ended_at, seq }) => [ended_at ?? 0, seq]);
}

/** The calls that are still parked in these positions. */
export function* parkedAt(context: QueryContext, positions: readonly Cursor[]): QueryProgram<CallRow[]> {
  const seqs = positions.map(([, seq]) => seq);
  const rows = yield* runQuery(
    context,
    context.dialect.db.selectFrom('callbus_calls').selectAll().where('seq', 'in', seqs),
  );
  const bySeq = new Map(rows.map((row) => [row.seq, row]));
  return positions.flatMap(([time, seq]) => {
    const row = bySeq.get(seq);
    return row?.parked === 1 && row.ended_at === time ? [row] : [];
  });
}

/** When the last call was parked. */
export function* lastParkedAt(context: QueryContext): QueryProgram<number> {
  const latest = parked(context).clearSelect().select('ended_at').orderBy('ended_at', 'desc').limit(1);
  return (yield* runQuery(context, latest))[0]?.ended_at ?? 0;
}

export function* countParked(context: QueryContext): QueryProgram<number> {
  const all = parked(context)
    .clearSelect()
    .select(({ fn }) => fn.countAll().as('count'));
  return Number((yield* runQuery(context, all))[0]?.count);
}

export function* parkedByInterface(context: QueryContext): QueryProgram<Map<string, number>> {
  const counts = byCause(context)
    .clearSelect()
    .select(({ fn }) => ['interface', fn.countAll().as('count')])
    .groupBy('interface');
  return new Map((yield* runQuery(context, counts)).map((row) => [fromColumn(row.interface), Number(row.count)]));
}

/** It reads an index, and one row for each group. */
export function* parkedGroups(context: QueryContext, limit: number): QueryProgram<ParkedGroups> {
  const largest = byCause(context)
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
  const rows = yield* runQuery(context, largest);
  const groups: ParkedGroup[] = [];
  for (const row of rows) {
    const filter = {
      interface: fromColumn(row.interface),
      method: fromColumn(row.method),
      code: row.error_code as ErrorCode,
      errorName: fromColumn(row.error_name ?? ''),
    };
    const newestFirst = byCause(context, filter).orderBy('ended_at', 'desc').orderBy('seq', 'desc');
    const [latest] = yield* runQuery(context, newestFirst.clearSelect().select('outcome').limit(1));
    // Someone may have emptied the group meanwhile.
    if (!latest) continue;
    const { message } = errorOf(latest);
    groups.push({ ...filter, count: Number(row.count), firstAt: row.first ?? 0, lastAt: row.last ?? 0, message });
  }
  return { total: Number(rows[0]?.total ?? 0), groups };
}

function parked(context: QueryContext): CallSelection {
  return selectCalls(context).where('parked', '=', sql.lit(1)).where('ended_at', 'is not', null);
}

/** The condition on `error_code` lets the planner use the index of causes, which has every column that a filter names. */
function byCause(context: QueryContext, { interface: name, method, code, errorName }: ParkedHint = {}): CallSelection {
  let query = selectCalls(context).where('parked', '=', sql.lit(1)).where('error_code', 'is not', null);
  for (const [column, value] of Object.entries({ interface: name, method, error_code: code, error_name: errorName })) {
    if (value !== undefined) query = query.where(column as (typeof GROUP)[number], '=', toColumn(value));
  }
  return query;
}
