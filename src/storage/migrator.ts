import type { DialectName, QueryProgram } from './database.js';

/** A set of tables that has one version number. */
export interface VersionedSchema {
  /** The table whose one row has the `version`. The first migration creates both. */
  readonly versionTable: string;
  /** Migration n gives the statements that take version n to n + 1. One that has been released is never edited. */
  readonly migrations: readonly ((dialect: DialectName) => string)[];
  /** The error for tables that this release must not touch. `reason` continues a sentence that names them. */
  refusal(reason: string): Error;
}

/** Any number will do, as long as every process of every release uses the same. */
const MIGRATION_LOCK = 0x63616c6c;

/** Whether the table is there. It only reads, so it cannot spoil a user's transaction as a failed query would. */
export function* tableExists(dialect: DialectName, table: string): QueryProgram<boolean> {
  const sql =
    dialect === 'sqlite'
      ? 'select 1 from sqlite_schema where name = ?'
      : `select 1 from pg_class where relname = $1 and relnamespace in
           (select oid from pg_namespace where nspname = any(current_schemas(false)))`;
  return (yield { sql, parameters: [table] }).length > 0;
}

/** Whether the tables need no migration. It only reads, and throws if a later release has written them. */
export function* isUpToDate(schema: VersionedSchema, dialect: DialectName): QueryProgram<boolean> {
  return (yield* readVersion(schema, dialect)) === schema.migrations.length;
}

/** Brings the tables up to date. Any number of processes may try at once, since each reads the version under a lock. */
export function* migrate(schema: VersionedSchema, dialect: DialectName): QueryProgram<void> {
  // SQLite has one writer at a time, which is lock enough.
  if (dialect === 'postgres') yield { sql: `select pg_advisory_xact_lock(${MIGRATION_LOCK})`, parameters: [] };
  const missing = schema.migrations.slice(yield* readVersion(schema, dialect));
  if (missing.length === 0) return;
  const statements = missing.flatMap((migration) => migration(dialect).split(';'));
  statements.push(`update ${schema.versionTable} set version = ${schema.migrations.length}`);
  for (const sql of statements) if (sql.trim() !== '') yield { sql, parameters: [] };
}

function* readVersion(schema: VersionedSchema, dialect: DialectName): QueryProgram<number> {
  const { versionTable, migrations } = schema;
  if (!(yield* tableExists(dialect, versionTable))) return 0;
  const [row] = (yield { sql: `select version from ${versionTable}`, parameters: [] }) as { version: number }[];
  const version = row?.version ?? 0;
  if (version <= migrations.length) return version;
  throw schema.refusal(
    `was written by a later version of callbus (schema ${version}; this one knows ${migrations.length}), ` +
      'and was left untouched. Upgrade callbus.',
  );
}
