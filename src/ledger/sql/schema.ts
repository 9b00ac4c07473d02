import { randomBytes } from 'node:crypto';
import { CallError } from '../../call/errors.js';
import type { DialectName, QueryProgram, VersionedSchema } from '../../storage/database.js';
import { tableExists } from '../../storage/migrator.js';
import type { QueryContext } from './dialect.js';
import { REVISIONS } from './revisions.js';
import { runQuery } from './statement.js';

/** Released processes refuse a higher version than theirs, so this one stays as it is. */
const FIRST_TABLES: VersionedSchema = {
  versionTable: 'callbus_ledger',
  migrations: [createTables],
  refusal: (reason) => new CallError('conflict', `The ledger ${reason}`),
};

/** The ledger's sets of tables, in the order in which they are made. */
export const LEDGER_SCHEMAS: readonly VersionedSchema[] = [FIRST_TABLES, REVISIONS];

/** An index in the order of recording for each filter of a search. Released processes make these on PostgreSQL too. */
const BY_FILTER = [
  'callbus_calls_created on callbus_calls (namespace, created_at, seq)',
  'callbus_calls_status on callbus_calls (namespace, status, created_at, seq)',
  'callbus_calls_interface on callbus_calls (namespace, interface, created_at, seq)',
  'callbus_calls_method on callbus_calls (namespace, method, created_at, seq)',
];

/** PostgreSQL adds to every index whenever a row changes, so there one index serves all those filters. */
const BY_KIND = ['callbus_calls_kind on callbus_calls (namespace, status, interface, method, created_at, seq)'];

/** Whether this ledger has the index by kind. One that is still being built does not count. */
export function* hasIndexByKind({ dialect }: QueryContext): QueryProgram<boolean> {
  if (dialect.name !== 'postgres') return false;
  const sql = `
    select from pg_index join pg_class on oid = indexrelid
    where indrelid = 'callbus_calls'::regclass and relname = 'callbus_calls_kind' and indisvalid`;
  return (yield { sql, parameters: [], prepare: true }).length > 0;
}

/** The id of the ledger in this database, if there is one. */
export function* readLedgerId(context: QueryContext): QueryProgram<string | undefined> {
  if (!(yield* tableExists(context.dialect.name, FIRST_TABLES.versionTable))) return undefined;
  return (yield* runQuery(context, context.dialect.db.selectFrom('callbus_ledger').select('id')))[0]?.id;
}

function createTables(dialect: DialectName): string {
  const postgres = dialect === 'postgres';
  // Ids and keys are compared as bytes, which is faster and needs no locale.
  const word = postgres ? 'text collate "C"' : 'text';
  const time = 'double precision';
  const count = 'double precision not null';
  // This condition is always true, and only a search states it, so only a search can use these indexes. Otherwise
  // PostgreSQL would walk one of them to look up an id, in a namespace that its statistics do not know yet.
  const forSearch = 'where created_at <> -1';
  return `
    create table callbus_ledger (id text not null, version integer not null);
    insert into callbus_ledger values ('${randomBytes(6).toString('base64url')}', 0);

    create table callbus_calls (
      seq ${postgres ? 'bigserial' : 'integer'} primary key, namespace ${word} not null, id ${word} not null,
      interface ${word} not null, method ${word} not null, key ${word}, idempotency ${word}, principal ${word},
      correlation_id ${word}, parent_id ${word}, created_at ${time} not null, reply_to text,
      status ${word} not null, attempts integer not null, turn integer, exposed integer not null, worker text,
      token ${time}, closing integer not null, parked integer not null, due_at ${time}, ended_at ${time},
      error_code ${word}, error_name ${word}, history text, progress text, outcome text, body text not null
    );
    create unique index callbus_calls_id on callbus_calls (namespace, id);
    create unique index callbus_calls_idempotency on callbus_calls (namespace, idempotency) where idempotency is not null;
    create index callbus_calls_turn on callbus_calls (namespace, key, turn, seq) where turn is not null;
    create index callbus_calls_ended on callbus_calls (namespace, parked, ended_at, seq) where ended_at is not null;
    ${(postgres ? BY_KIND : BY_FILTER).map((index) => `create index ${index} ${forSearch}`).join(';\n    ')};
    create index callbus_calls_correlation on callbus_calls (namespace, correlation_id, created_at, seq)
      where correlation_id is not null;
    create index callbus_calls_parent on callbus_calls (namespace, parent_id, created_at, seq) where parent_id is not null;
    create index callbus_calls_cause on callbus_calls (namespace, interface, method, error_code, error_name, ended_at, seq)
      where parked = 1 and error_code is not null;

    create table callbus_errands (id ${word} primary key, namespace ${word} not null, due_at ${time} not null, work text not null);
    create index callbus_errands_due on callbus_errands (namespace, due_at);

    create table callbus_workers (id ${word} primary key, namespace ${word} not null, seen_at ${time} not null, report text not null);

    create table callbus_marks (namespace ${word}, name ${word}, at ${time} not null, primary key (namespace, name));

    create table callbus_activity (
      namespace ${word}, step integer, at ${time}, interface ${word},
      succeeded ${count}, failed ${count}, retried ${count}, timed ${count}, total_ms ${count}, max_ms ${count},
      primary key (namespace, step, at, interface)
    )`;
}
