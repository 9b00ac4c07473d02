import type { EmbeddedTransport } from '../transport/sql/transport.js';
import type { Transport, TransportOptions } from '../transport/transport.js';
import type { Database } from '../storage/database.js';
import type { Ledger } from './ledger.js';

/** What node-postgres reads: a URL, or a socket's folder and a database. A path with an extension is meant as a file. */
const POSTGRES_ADDRESS = /^(postgres(ql)?:|pg:|socket:|\/(?!.*\.(db|sqlite3?)$))/i;

/** The ledger that `store` names, else the embedded transport's own, else none. It loads only what it needs. */
export async function createLedger(
  store: string | undefined,
  transport: Transport,
  options: TransportOptions,
): Promise<Ledger | undefined> {
  const database = await databaseFor(store, transport, options);
  return database && new (await import('./ledger.js')).Ledger(database, transport, options);
}

async function databaseFor(
  store: string | undefined,
  transport: Transport,
  options: TransportOptions,
): Promise<Database | undefined> {
  if (store === undefined || (store === options.broker && 'store' in transport)) {
    if (!('store' in transport)) return undefined;
    return (await import('./sqlite.js')).SqliteDatabase.beside((transport as EmbeddedTransport).store);
  }
  if (POSTGRES_ADDRESS.test(store))
    return new (await import('../storage/postgres/database.js')).PostgresDatabase(store);
  if (store.startsWith('file:')) return (await import('./sqlite.js')).SqliteDatabase.at(store, options);
  // The address may hold a password, so it is not repeated.
  throw new TypeError('The store (CALLBUS_STORE) must be "postgres://host/database" or "file:path/to/ledger.db".');
}
