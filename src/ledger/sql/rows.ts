import { sql, type SelectQueryBuilder } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import type { CallState } from '../status.js';
import { errorOf, fromColumn, toColumn } from './columns.js';
import type { QueryContext } from './dialect.js';
import { perRow, statement, withoutAnswer } from './statement.js';
import {
  NEW_COLUMNS,
  STATE_COLUMNS,
  type CallRow,
  type NewRow,
  type QueueRow,
  type State,
  type Tables,
} from './tables.js';

/** What a change of state reads: not the body, which may be large. */
export interface StateRow extends State, Pick<CallRow, 'seq' | 'id' | 'key' | 'interface'> {
  /** Its place in the ledger's queue, if it has one and `lockQueueRows` has read that. */
  queued?: QueueRow | undefined;
  /** The same as it was last read or written, to tell what has changed. */
  queuedAsStored?: QueueRow | undefined;
}

export type CallSelection = SelectQueryBuilder<Tables, 'callbus_calls', CallRow>;

const STATE = Object.keys(STATE_COLUMNS) as (keyof State)[];
const NEW = Object.keys(NEW_COLUMNS) as (keyof NewRow)[];

// SQLite needs the "where" to tell the conflict clause from a join's.
const insert = perRow(
  'id',
  NEW_COLUMNS,
  (v, from) => sql`
    insert into callbus_calls (namespace, attempts, closing, parked, ${sql.join(NEW.map((name) => sql.id(name)))})
    select ${v.namespace}, 0, 0, 0, ${sql.join(NEW.map((name) => v[name]))} ${from} where true on conflict do nothing`,
);

const lockState = statement((dialect, namespace, ids: string) =>
  dialect.db
    .selectFrom('callbus_calls')
    .select(['seq', 'id', 'key', 'interface', ...STATE])
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids))
    .orderBy('id')
    .modifyEnd(dialect.lock('wait')),
);

const selectBy = (column: 'id' | 'idempotency'): ((context: QueryContext, values: string) => QueryProgram<CallRow[]>) =>
  statement((dialect, namespace, values: string) =>
    dialect.db
      .selectFrom('callbus_calls')
      .selectAll()
      .where('namespace', '=', namespace)
      .where(dialect.among(column, values)),
  );
const SELECT = { id: selectBy('id'), idempotency: selectBy('idempotency') };

const update = perRow('seq', { seq: 'bigint', ...STATE_COLUMNS }, (v, from) => {
  const changes = STATE.map((name) => sql`${sql.id(name)} = ${v[name]}`);
  return sql`update callbus_calls set ${sql.join(changes)} ${from} where callbus_calls.seq = ${v.seq}`;
});

const updateCauses = perRow(
  'seq',
  { seq: 'bigint', code: 'text', name: 'text' },
  (v, from) =>
    sql`update callbus_calls set error_code = ${v.code}, error_name = ${v.name} ${from} where callbus_calls.seq = ${v.seq}`,
);

/** Returns the ids of the rows that were new. One whose id or idempotency key is taken is left out. */
export function insertRows(context: QueryContext, rows: readonly NewRow[]): QueryProgram<Set<string>> {
  return insert(context, rows);
}

/** The state of these calls by id, which nobody else can change until the transaction ends. */
export function* lockRows(context: QueryContext, ids: readonly string[]): QueryProgram<Map<string, StateRow>> {
  if (ids.length === 0) return new Map();
  return new Map((yield* lockState(context, JSON.stringify(ids))).map((row) => [row.id, row]));
}

export function* readRows(
  context: QueryContext,
  by: keyof typeof SELECT,
  values: readonly string[],
): QueryProgram<CallRow[]> {
  return values.length === 0 ? [] : yield* SELECT[by](context, JSON.stringify(values));
}

/** Replaces the descriptors of rows that are locked. */
export const saveBodies = perRow(
  'seq',
  { seq: 'bigint', body: 'text' },
  (v, from) => sql`update callbus_calls set body = ${v.body} ${from} where callbus_calls.seq = ${v.seq}`,
);

export function selectCalls({ dialect, namespace }: QueryContext): CallSelection {
  return dialect.db.selectFrom('callbus_calls').selectAll().where('namespace', '=', namespace);
}

export function* readRow(context: QueryContext, id: string): QueryProgram<CallRow | undefined> {
  return (yield* readRows(context, 'id', [toColumn(id)]))[0];
}

const selectStates = statement((dialect, namespace, ids: string) =>
  dialect.db
    .selectFrom('callbus_calls')
    .select(['id', 'status', 'outcome', 'ended_at'])
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids)),
);

/** For each of these calls that is recorded: its status, and its outcome if it has ended. */
export function* readStates(context: QueryContext, ids: readonly string[]): QueryProgram<Map<string, CallState>> {
  const rows = yield* selectStates(context, JSON.stringify(ids.map(toColumn)));
  return new Map(
    rows.map(({ id, status, outcome, ended_at }) => [
      fromColumn(id),
      { status, outcome: ended_at === null ? undefined : (outcome ?? '{}') },
    ]),
  );
}

/** Writes back the state of rows that are locked. */
export function* saveRows(context: QueryContext, rows: Iterable<StateRow>): QueryProgram<void> {
  const all = [...rows];
  yield* withoutAnswer(update(context, all));
  // A statement of its own, so that only parked calls pay for it.
  const parked = all.filter((row) => row.parked === 1);
  yield* updateCauses(context, parked.map(causeOf));
}

function causeOf(row: StateRow): object {
  const { code, name = '' } = errorOf(row);
  return { seq: row.seq, code, name: toColumn(name) };
}
