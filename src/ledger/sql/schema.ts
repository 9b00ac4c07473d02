import { randomBytes } from 'node:crypto';
import { sql } from 'kysely';
import { CallError } from '../../call/errors.js';
import { run, type Site, type Steps } from './dialect.js';

/** Migration n takes a ledger from version n to n + 1. One that has been released is never edited. */
const MIGRATIONS: readonly ((site: Site) => Steps<void>)[] = [createTables];

/** Any number: it only has to be the same in every process. */
const MIGRATION_LOCK = 0x63616c6c;

/** The ledger's row of identity, if this database has one. It only reads, so it cannot spoil a user's transaction. */
export function* identify(site: Site): Steps<{ id: string; version: number } | undefined> {
  const exists =
    site.dialect.name === 'postgres'
      ? sql`select 1 from pg_class where relname = 'callbus_ledger' and relnamespace in
              (select oid from pg_namespace where nspname = any(current_schemas(false)))`
      : sql`select 1 from sqlite_schema where name = 'callbus_ledger'`;
  if ((yield* run(site, exists)).length === 0) return undefined;
  return (yield* run(site, site.dialect.db.selectFrom('callbus_ledger').selectAll()))[0];
}

/** The ledger's id if it is up to date. One from a later version is refused. */
export function* currentId(site: Site): Steps<string | undefined> {
  const found = yield* identify(site);
  if (!found || found.version < MIGRATIONS.length) return undefined;
  if (found.version === MIGRATIONS.length) return found.id;
  throw new CallError(
    'conflict',
    `The ledger was written by a later version of callbus (schema ${found.version}; this one knows ` +
      `${MIGRATIONS.length}), and was left untouched. Upgrade callbus.`,
  );
}

/** Brings the ledger up to date, and returns its id. Any number of processes may try at once. */
export function* migrate(site: Site): Steps<string> {
  if (site.dialect.name === 'postgres') yield* run(site, sql`select pg_advisory_xact_lock(${sql.lit(MIGRATION_LOCK)})`);
  const current = yield* currentId(site);
  if (current !== undefined) return current;
  for (const migration of MIGRATIONS.slice((yield* identify(site))?.version ?? 0)) yield* migration(site);
  yield* run(site, site.dialect.db.updateTable('callbus_ledger').set({ version: MIGRATIONS.length }));
  return (yield* currentId(site)) as string;
}

function* createTables(site: Site): Steps<void> {
  const postgres = site.dialect.name === 'postgres';
  // Ids and keys are compared as bytes, which is faster and needs no locale.
  const word = postgres ? 'text collate "C"' : 'text';
  const time = 'double precision';
  const count = 'double precision not null';
  // Always true, and said only by a search. For a namespace that its statistics lack, PostgreSQL would otherwise look
  // up ids by walking one of these indexes.
  const forSearch = 'where created_at <> -1';
  const tables = `
    create table callbus_ledger (id text not null, version integer not null);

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
    create index callbus_calls_created on callbus_calls (namespace, created_at, seq) ${forSearch};
    create index callbus_calls_status on callbus_calls (namespace, status, created_at, seq) ${forSearch};
    create index callbus_calls_interface on callbus_calls (namespace, interface, created_at, seq) ${forSearch};
    create index callbus_calls_method on callbus_calls (namespace, method, created_at, seq) ${forSearch};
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
  for (const change of tables.split(';')) yield* run(site, sql.raw(change));
  const id = randomBytes(6).toString('base64url');
  yield* run(site, site.dialect.db.insertInto('callbus_ledger').values({ id, version: 0 }));
}
