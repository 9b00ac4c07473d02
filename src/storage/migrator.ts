import type { DialectName, QueryProgram, VersionedSchema } from './database.js';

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

/**
 * Brings the tables up to date, and creates their PostgreSQL schema if one is named. Any number of processes may try at
 * once, since each reads the version under a lock.
 */
export function* migrate(schema: VersionedSchema, dialect: DialectName, schemaName?: string): QueryProgram<void> {
  // SQLite has one writer at a time, which is lock enough.
  if (dialect === 'postgres') yield { sql: `select pg_advisory_xact_lock(${MIGRATION_LOCK})`, parameters: [] };
  // Even "if not exists" needs the right to create schemas, which the owner of just this one lacks.
  if (schemaName !== undefined && !(yield* schemaExists(schemaName)))
    yield { sql: `create schema "${schemaName}"`, parameters: [] };
  for (const sql of statementsFrom(schema, dialect, yield* readVersion(schema, dialect))) yield { sql, parameters: [] };
}

/** The statements that take the tables from this version to the present one. */
export function statementsFrom(schema: VersionedSchema, dialect: DialectName, version: number): string[] {
  const statements = schema.migrations.slice(version).flatMap((migration) => migration(dialect).split(';'));
  if (statements.length > 0) statements.push(`update ${schema.versionTable} set version = ${schema.migrations.length}`);
  return statements.filter((sql) => sql.trim() !== '');
}

export function* schemaExists(name: string): QueryProgram<boolean> {
  return (yield { sql: 'select 1 from pg_namespace where nspname = $1', parameters: [name] }).length > 0;
}

/** The version that the tables have, which is 0 if they are missing. It throws if a later release has written them. */
export function* readVersion(schema: VersionedSchema, dialect: DialectName): QueryProgram<number> {
  const { versionTable, migrations } = schema;
  if (!(yield* tableExists(dialect, versionTable))) return 0;
  const [row] = (yield { sql: `select version from ${versionTable}`, parameters: [] }) as { version: number }[];
  const version = row?.version ?? 0;
  if (version <= migrations.length || !schema.refusal) return Math.min(version, migrations.length);
  throw schema.refusal(
    `was written by a later version of callbus (schema ${version}; this one knows ${migrations.length}), ` +
      'and was left untouched. Upgrade callbus.',
  );
}
