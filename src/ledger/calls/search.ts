import { sql, type SelectQueryBuilder } from 'kysely';
import { LIMITS } from '../../call/limits.js';
import { run, statement, type Site, type Steps } from '../sql/dialect.js';
import { fromColumn, toColumn, type CallRow, type Seq, type Status, type Tables } from '../sql/tables.js';

/** Which calls are meant. They must match every field that is given. */
export interface CallFilter {
  id?: string | undefined;
  interface?: string | undefined;
  method?: string | undefined;
  status?: Status | undefined;
  correlationId?: string | undefined;
  parentId?: string | undefined;
  /** Recorded at or after this instant. */
  since?: Date | undefined;
  /** Recorded before this instant. */
  before?: Date | undefined;
}

/** A place in the order of recording, or of parking. */
export type Cursor = readonly [time: number, seq: Seq];

export type Selection = SelectQueryBuilder<Tables, 'callbus_calls', CallRow>;

const selectEnded = statement((dialect, namespace, ids: string) =>
  dialect.db
    .selectFrom('callbus_calls')
    .select(['id', 'status', 'outcome', 'ended_at'])
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids)),
);

/** For each of these calls that is recorded: its status, and its outcome if it has ended. */
export function* readEndings(
  site: Site,
  ids: readonly string[],
): Steps<Map<string, { status: Status; outcome: string | undefined }>> {
  const rows = yield* selectEnded(site, JSON.stringify(ids.map(toColumn)));
  return new Map(
    rows.map(({ id, status, outcome, ended_at }) => [
      fromColumn(id),
      { status, outcome: ended_at === null ? undefined : (outcome ?? '{}') },
    ]),
  );
}

/** A page of calls, newest first. Each filter has an index in that order, so a page costs the same in any ledger. */
export function* search(
  site: Site,
  filter: CallFilter,
  after: Cursor | undefined,
  limit: number,
  now: number,
): Steps<CallRow[]> {
  // The test that is always true admits the indexes that are kept for searches.
  let query = calls(site)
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
  for (const alternative of alternatives) rows.push(...(yield* run(site, alternative)));
  return rows.sort((a, b) => b.created_at - a.created_at || Number(b.seq) - Number(a.seq)).slice(0, limit);
}

/**
 * Deletes some calls that ended before this time, and returns how many. Parked calls stay, and so do cancelled ones
 * that still run or whose message has not come yet, for as long as a message can be delayed.
 */
export function* prune(site: Site, before: number, limit: number): Steps<number> {
  const old = calls(site)
    .clearSelect()
    .select('seq')
    .where('parked', '=', sql.lit(0))
    .where('ended_at', '<', before)
    .where('turn', 'is', null)
    .where('worker', 'is', null)
    .where((is) => is.or([is('due_at', 'is', null), is('due_at', '<', before - LIMITS.delay)]));
  const doomed = old.limit(limit).modifyEnd(site.dialect.lock('skip'));
  return (yield* run(site, site.dialect.db.deleteFrom('callbus_calls').where('seq', 'in', doomed).returning('seq')))
    .length;
}

export function calls({ dialect, namespace }: Site): Selection {
  return dialect.db.selectFrom('callbus_calls').selectAll().where('namespace', '=', namespace);
}

/** A call with no correlation id of its own goes by its id. */
function byCorrelation(query: Selection, id: string | undefined): Selection[] {
  if (id === undefined) return [query];
  const column = toColumn(id);
  return [
    query.where('correlation_id', '=', column),
    query.where('id', '=', column).where('correlation_id', 'is', null),
  ];
}

/** Nothing is written when a scheduled call falls due. */
function byStatus(query: Selection, status: Status | undefined, now: number): Selection[] {
  if (status === undefined) return [query];
  const scheduled = query.where('status', '=', 'scheduled');
  if (status === 'scheduled') return [scheduled.where('due_at', '>', now)];
  const stored = query.where('status', '=', status);
  return status === 'queued' ? [stored, scheduled.where('due_at', '<=', now)] : [stored];
}
