import type { Database } from '../storage/database.js';
import { isPostgres, type PostgresSource } from '../storage/postgres/pool.js';
import { pathOf } from '../storage/sqlite/file.js';
import type { Transport, TransportOptions } from '../transport/transport.js';
import type { Ledger } from './ledger.js';

/** The ledger that `store` names, else one in the transport's own database, else none. It loads only what it needs. */
export async function createLedger(
  store: PostgresSource | undefined,
  transport: Transport,
  options: TransportOptions,
): Promise<Ledger | undefined> {
  const shared = store === undefined || store === options.broker ? transport.sharedDatabase : undefined;
  const database = shared?.database ?? (store === undefined ? undefined : await databaseAt(store, options));
  return database && new (await import('./ledger.js')).Ledger(database, transport, options);
}

async function databaseAt(store: PostgresSource, options: TransportOptions): Promise<Database> {
  if (isPostgres(store)) {
    const { PostgresDatabase } = await import('../storage/postgres/database.js');
    return new PostgresDatabase(store, 'store', options);
  }
  if (typeof store === 'string' && store.startsWith('file:')) {
    const { SqliteDatabase } = await import('../storage/sqlite/database.js');
    return new SqliteDatabase(pathOf(store), options);
  }
  // The address may hold a password, so it is not repeated.
  throw new TypeError('The store (CALLBUS_STORE) must be "postgres://host/database" or "file:path/to/ledger.db".');
}
