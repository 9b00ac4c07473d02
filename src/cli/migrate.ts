import type { Settings } from '../client/settings.js';
import { LEDGER_SCHEMAS } from '../ledger/sql/schema.js';
import { isOutage, type QueryProgram, type VersionedSchema } from '../storage/database.js';
import { readVersion, schemaExists, statementsFrom } from '../storage/migrator.js';
import { PostgresDatabase } from '../storage/postgres/database.js';
import { isPostgres } from '../storage/postgres/pool.js';
import { qualify } from '../storage/postgres/schema-name.js';
import { QUEUE_SCHEMA } from '../transport/sql/postgres/schema.js';
import type { BusFlags } from './config/flags.js';
import { configuring, UsageError } from './failure.js';
import { busSettingsOf } from './config/bus.js';

export interface MigrateFlags extends BusFlags {
  print?: boolean;
}

/** A database, and the sets of tables that belong in it. */
type Target = readonly [database: PostgresDatabase, tables: readonly VersionedSchema[]];

export async function migrateTables(flags: MigrateFlags): Promise<void> {
  const settings = await busSettingsOf({ ...flags, migrate: true }, 'stderr');
  const targets = await configuring(() => targetsOf(settings));
  for (const target of targets) {
    const [database, tables] = target;
    try {
      if (flags.print) process.stdout.write(await scriptFor(target, settings.schema));
      else {
        for (const one of tables) await database.upgrade(one);
        process.stdout.write(`${database.name} is up to date.\n`);
      }
    } finally {
      await database.close();
    }
  }
}

function targetsOf(settings: Settings): Target[] {
  const { broker, store = broker } = settings;
  const targets: Target[] = [];
  if (isPostgres(broker)) {
    const tables = store === broker ? [QUEUE_SCHEMA, ...LEDGER_SCHEMAS] : [QUEUE_SCHEMA];
    targets.push([new PostgresDatabase(broker, 'broker', settings), tables]);
  }
  if (store !== broker && isPostgres(store))
    targets.push([new PostgresDatabase(store, 'store', settings), LEDGER_SCHEMAS]);
  if (targets.length > 0) return targets;
  throw new UsageError(
    'Only PostgreSQL needs "callbus migrate". Set CALLBUS_BROKER or CALLBUS_STORE to "postgres://host/database".',
  );
}

/** The SQL that the database lacks. If it cannot be asked, that is the SQL for an empty one. */
async function scriptFor([database, tables]: Target, schema: string | undefined): Promise<string> {
  function* pending(isEmpty: boolean): QueryProgram<string[]> {
    const hasSchema = schema === undefined || (!isEmpty && (yield* schemaExists(schema)));
    const statements = hasSchema ? [] : [`create schema if not exists "${schema}"`];
    for (const one of tables) {
      const missing = statementsFrom(one, 'postgres', isEmpty ? 0 : yield* readVersion(one, 'postgres'));
      statements.push(...missing.map((sql) => qualify(sql, schema).trim()));
    }
    return statements;
  }
  const statements = await database
    .run(() => pending(false), 'read')
    .catch((error: unknown) => {
      if (!isOutage(error)) throw error;
      process.stderr.write(`warning: ${error.message} This is the SQL for an empty database.\n`);
      return pending(true).next().value as string[];
    });
  if (statements.length === 0) return `-- ${database.name} is up to date.\n`;
  return ['begin', ...statements, 'commit'].map((sql) => `${sql};\n`).join('');
}
