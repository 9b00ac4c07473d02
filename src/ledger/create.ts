import type { Database } from '../storage/database.js';
import { pathOf } from '../storage/sqlite/file.js';
import type { Transport, TransportOptions } from '../transport/transport.js';
import type { Ledger } from './ledger.js';

/** What node-postgres reads: a URL, or a socket's folder and a database. A path with an extension is meant as a file. */
const POSTGRES_ADDRESS = /^(postgres(ql)?:|pg:|socket:|\/(?!.*\.(db|sqlite3?)$))/i;

/** The ledger that `store` names, else one in the transport's own database, else none. It loads only what it needs. */
export async function createLedger(
  store: string | undefined,
  transport: Transport,
  options: TransportOptions,
): Promise<Ledger | undefined> {
  const shared = store === undefined || store === options.broker ? transport.sharedDatabase : undefined;
  const database = shared?.database ?? (store === undefined ? undefined : await databaseAt(store, options));
  return database && new (await import('./ledger.js')).Ledger(database, transport, options);
}

async function databaseAt(store: string, options: TransportOptions): Promise<Database> {
  if (POSTGRES_ADDRESS.test(store)) {
    const { PostgresDatabase } = await import('../storage/postgres/database.js');
    return new PostgresDatabase(store, ['callbus_calls', 'callbus_errands']);
  }
  if (store.startsWith('file:')) {
    const { SqliteDatabase } = await import('../storage/sqlite/database.js');
    return new SqliteDatabase(pathOf(store), options);
  }
  // The address may hold a password, so it is not repeated.
  throw new TypeError('The store (CALLBUS_STORE) must be "postgres://host/database" or "file:path/to/ledger.db".');
}
