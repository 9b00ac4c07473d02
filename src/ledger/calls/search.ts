import { sql, type RawBuilder } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import { toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { selectCalls, type CallSelection } from '../sql/rows.js';
import { hasIndexByKind } from '../sql/schema.js';
import { runQuery } from '../sql/statement.js';
import type { CallRow } from '../sql/tables.js';
import type { CallFilter, Cursor, Status } from '../status.js';

/** A page of calls, newest first. An index gives that order under each filter, so a page costs the same in any ledger. */
export function* searchCalls(
  context: QueryContext,
  filter: CallFilter,
  after: Cursor | undefined,
  limit: number,
  now: number,
): QueryProgram<CallRow[]> {
  // The first condition is always true. It matches that of the search indexes, which lets the planner use them.
  let query = selectCalls(context)
    .where('created_at', '<>', sql.lit(-1))
    .orderBy('created_at', 'desc')
    .orderBy('seq', 'desc')
    .limit(limit);
  const equal = { id: filter.id, interface: filter.interface, method: filter.method, parent_id: filter.parentId };
  for (const [column, value] of Object.entries(equal)) {
    if (value !== undefined) query = query.where(column as keyof typeof equal, '=', toColumn(value));
  }
  if (filter.since) query = query.where('created_at', '>=', filter.since.getTime());
  if (filter.before) query = query.where('created_at', '<', filter.before.getTime());
  if (after) query = query.where(sql<boolean>`(created_at, seq) < (${after[0]}, ${after[1]})`);

  // An "or" would lose the index's order, so each alternative is a query of its own.
  const alternatives = byCorrelation(query, filter.correlationId).flatMap((one) => byStatus(one, filter.status, now));
  const rows: CallRow[] = [];
  const hasOwnIndex = (filter.id ?? filter.correlationId ?? filter.parentId) !== undefined;
  const byKind = !hasOwnIndex && (yield* hasIndexByKind(context));
  for (const one of alternatives)
    rows.push(...(yield* runQuery(context, byKind ? mergeKinds(context, one, limit) : one)));
  return rows.sort((a, b) => b.created_at - a.created_at || Number(b.seq) - Number(a.seq)).slice(0, limit);
}

/**
 * The index by kind has the calls of each status, interface and method in order. This skips through it to list those
 * kinds, and merges the newest calls of each. So its cost grows with the number of methods, and not with that of calls.
 */
function mergeKinds({ namespace }: QueryContext, query: CallSelection, limit: number): RawBuilder<CallRow> {
  const firstKind = (condition: RawBuilder<unknown>): RawBuilder<unknown> => sql`(
    select status, interface, method from callbus_calls where namespace = ${namespace} and created_at <> -1 and ${condition}
    order by status, interface, method limit 1)`;
  const newest = query
    .clearSelect()
    .select(['created_at', 'seq'])
    .where(sql<boolean>`status = kind.status and interface = kind.interface and method = kind.method`);
  // A kind whose newest call is not on the page has none on it.
  return sql`
    with recursive kinds as (
      ${firstKind(sql`true`)} union all select next.* from kinds as kind,
      lateral ${firstKind(sql`(status, interface, method) > (kind.status, kind.interface, kind.method)`)} as next
    ), recent as (
      select kind.* from kinds as kind, lateral ${newest.limit(1)} as call order by created_at desc, seq desc limit ${limit}
    )
    select * from callbus_calls where seq = any(array(
      select seq from recent as kind, lateral ${newest} as call order by created_at desc, seq desc limit ${limit}
    ))`;
}

/** A call with no correlation id of its own goes by its id. */
function byCorrelation(query: CallSelection, id: string | undefined): CallSelection[] {
  if (id === undefined) return [query];
  const column = toColumn(id);
  return [
    query.where('correlation_id', '=', column),
    query.where('id', '=', column).where('correlation_id', 'is', null),
  ];
}

/** A scheduled call that has fallen due counts as queued, although nothing is written at that moment. */
function byStatus(query: CallSelection, status: Status | undefined, now: number): CallSelection[] {
  if (status === undefined) return [query];
  const scheduled = query.where('status', '=', 'scheduled');
  if (status === 'scheduled') return [scheduled.where('due_at', '>', now)];
  const stored = query.where('status', '=', status);
  return status === 'queued' ? [stored, scheduled.where('due_at', '<=', now)] : [stored];
}
