import { accessSync, constants, existsSync, mkdirSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { quote } from '../../util/text.js';
import type { QueryProgram, VersionedSchema } from '../database.js';
import { isUpToDate, migrate } from '../migrator.js';
import type { Connection, Driver, Statement } from './connection.js';
import { unavailable } from './failures.js';
import { MAX_LOG_BYTES } from './log-limit.js';

export const MEMORY = ':memory:';

/** The absolute path that `file:path` or `file:///path` names, or `:memory:`. */
export function pathOf(broker: string): string {
  if (broker === MEMORY) return MEMORY;
  const remedy = `The broker ${quote(broker)} names no file. Write "file:path/to/bus.db" or "file:///path/to/bus.db".`;
  if (broker === 'file:') throw new TypeError(remedy);
  try {
    return broker.startsWith('file://') ? fileURLToPath(broker) : resolve(broker.slice('file:'.length));
  } catch (cause) {
    throw new TypeError(remedy, { cause });
  }
}

/** One attempt to open the file, made and migrated if need be. It never waits for a lock. */
export function openFile(open: Driver, path: string, schema: VersionedSchema | undefined): Connection {
  if (path !== MEMORY) {
    mkdirSync(dirname(path), { recursive: true });
    // SQLite would quietly open it for reading.
    if (existsSync(path)) accessSync(path, constants.W_OK);
  }
  const db = open(path);
  const prepare = (text: string): Statement => db.prepare(text);
  try {
    // Both checks only read, so a file that this release must not use is left exactly as it was.
    refuseForeignFile(db, path);
    const upToDate = !schema || driveSync(isUpToDate(schema, 'sqlite'), prepare);
    // Only a new file takes this. Each page is a write to the log of its own, so larger ones speed up large calls, but
    // beyond this size they slow down a lone small call.
    db.exec('PRAGMA page_size = 8192');
    if (path !== MEMORY && prepare('PRAGMA journal_mode = WAL').pluck().get() !== 'wal') {
      throw unavailable(path, "is on a file system that cannot hold SQLite's write-ahead log. Use a local disk.");
    }
    // Without fullfsync, a sync on macOS stops at the drive's cache. A long log between checkpoints lets a page
    // that is written several times be copied once.
    db.exec(`PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -16000;
             PRAGMA wal_autocheckpoint = 6000; PRAGMA journal_size_limit = ${MAX_LOG_BYTES}`);
    if (!upToDate) {
      // If this fails, closing the connection rolls it back.
      db.exec('BEGIN IMMEDIATE');
      driveSync(migrate(schema, 'sqlite'), prepare);
      db.exec('COMMIT');
    }
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

/** A check that throws once the path no longer leads to the open file, whose writes would then reach nobody. */
export function watchIdentity(path: string): () => void {
  if (path === MEMORY) return () => undefined;
  const { ino } = statSync(path);
  return () => {
    if (statSync(path, { throwIfNoEntry: false })?.ino === ino) return;
    throw unavailable(path, 'was deleted or replaced while it was open. Put it back, or restart this process.');
  };
}

/** Runs a program to its end on SQLite, whose queries are synchronous. */
export function driveSync<T>(program: QueryProgram<T>, prepare: (text: string) => Statement): T {
  let step = program.next();
  while (!step.done) {
    const { sql, parameters, each, afterCommit } = step.value;
    // The transaction is synchronous, so it has ended by then.
    if (afterCommit) setImmediate(afterCommit);
    const statement = prepare(sql);
    if (each) step = program.next(each.map((values) => statement.run(...values).changes > 0));
    else if (statement.reader) step = program.next(statement.all(...parameters));
    else {
      statement.run(...parameters);
      step = program.next([]);
    }
  }
  return step.value;
}

function refuseForeignFile(db: Connection, path: string): void {
  const tables = db.prepare<string>(`SELECT name FROM sqlite_schema WHERE type = 'table'`).pluck().all();
  if (tables.length === 0 || tables.some((name) => name.startsWith('callbus_'))) return;
  throw unavailable(
    path,
    "is another program's database, not a callbus store, and was left untouched. Name another file in CALLBUS_BROKER.",
  );
}
