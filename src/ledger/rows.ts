import { sql } from 'kysely';
import { errorOf } from './parked-lookups.js';
import { statement, type Site, type Steps } from './sql.js';
import { IDENTITY_COLUMNS, STATE_COLUMNS, toColumn, type CallRow, type Identity, type State } from './tables.js';

/** What a change of state reads: not the body, which may be large. */
export type StateRow = State & Pick<CallRow, 'seq' | 'id' | 'key'>;

const STATE = Object.keys(STATE_COLUMNS) as (keyof State)[];
const ALL_COLUMNS = { ...IDENTITY_COLUMNS, ...STATE_COLUMNS };
const ALL = Object.keys(ALL_COLUMNS) as (keyof Identity | keyof State)[];

const insert = statement((dialect, namespace, rows: string) =>
  dialect.db
    .insertInto('callbus_calls')
    .columns(['namespace', ...ALL])
    // SQLite needs the "where" to tell the conflict clause from a join's.
    .expression(sql`select ${namespace}, v.* from ${dialect.records(rows, ALL_COLUMNS)} as v where true`)
    .onConflict((conflict) => conflict.doNothing())
    .returning('id'),
);

const lockState = statement((dialect, namespace, ids: string) =>
  dialect.db
    .selectFrom('callbus_calls')
    .select(['seq', 'id', 'key', ...STATE])
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids))
    .orderBy('id')
    .modifyEnd(dialect.lock('wait')),
);

const selectBy = (column: 'id' | 'idempotency'): ((site: Site, values: string) => Steps<CallRow[]>) =>
  statement((dialect, namespace, values: string) =>
    dialect.db
      .selectFrom('callbus_calls')
      .selectAll()
      .where('namespace', '=', namespace)
      .where(dialect.among(column, values)),
  );
const SELECT = { id: selectBy('id'), idempotency: selectBy('idempotency') };

const update = statement((dialect, _namespace, rows: string) =>
  dialect.db
    .updateTable('callbus_calls')
    .from(dialect.records(rows, { seq: 'bigint', ...STATE_COLUMNS }).as('v'))
    .set(Object.fromEntries(STATE.map((column) => [column, sql.ref(`v.${column}`)])))
    .where('callbus_calls.seq', '=', sql.ref<number>('v.seq')),
);

const updateCauses = statement((dialect, _namespace, rows: string) =>
  dialect.db
    .updateTable('callbus_calls')
    .from(dialect.records(rows, { seq: 'bigint', code: 'text', name: 'text' }).as('v'))
    .set({ error_code: sql.ref<string>('v.code'), error_name: sql.ref<string>('v.name') })
    .where('callbus_calls.seq', '=', sql.ref<number>('v.seq')),
);

/** A field that is left out is null, and makes the batch shorter. */
const withoutNulls = (_key: string, value: unknown): unknown => value ?? undefined;

/** Returns the ids of the rows that were new. One whose id or idempotency key is taken is left out. */
export function* insertRows(site: Site, rows: readonly (Identity & State)[]): Steps<Set<string>> {
  if (rows.length === 0) return new Set();
  return new Set((yield* insert(site, JSON.stringify(rows, withoutNulls))).map(({ id }) => id));
}

/** The state of these calls by id, which nobody else can change until the transaction ends. */
export function* lockRows(site: Site, ids: readonly string[]): Steps<Map<string, StateRow>> {
  if (ids.length === 0) return new Map();
  return new Map((yield* lockState(site, JSON.stringify(ids))).map((row) => [row.id, row]));
}

export function* readRows(site: Site, by: keyof typeof SELECT, values: readonly string[]): Steps<CallRow[]> {
  return values.length === 0 ? [] : yield* SELECT[by](site, JSON.stringify(values));
}

/** Writes back the state of rows that are locked. */
export function* saveRows(site: Site, rows: Iterable<StateRow>): Steps<void> {
  const all = [...rows];
  if (all.length > 0) yield* update(site, JSON.stringify(all, ['seq', ...STATE]));
  // A statement of its own, so that only parked calls pay for it.
  const parked = all.filter((row) => row.parked === 1);
  if (parked.length > 0) yield* updateCauses(site, JSON.stringify(parked.map(causeOf)));
}

function causeOf(row: StateRow): object {
  const { code, name = '' } = errorOf(row);
  return { seq: row.seq, code, name: toColumn(name) };
}
