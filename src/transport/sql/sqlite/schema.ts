import type { Database } from 'better-sqlite3';
import { unavailable } from '../../../storage/sqlite/failures.js';

/**
 * Migration n takes the file from version n to n + 1. One that has been released is never edited.
 *
 * A message is written once. It then has one small row in either `callbus_waiting` or `callbus_held`, so that a claim
 * never rewrites a body and never reads past what others hold.
 */
const MIGRATIONS: readonly string[] = [
  `
  CREATE TABLE callbus_transport_version (version INTEGER NOT NULL);
  INSERT INTO callbus_transport_version VALUES (0);

  CREATE TABLE callbus_messages (
    seq INTEGER PRIMARY KEY, ready_at INTEGER NOT NULL, trail TEXT, reply_queue TEXT, reply_token TEXT,
    body BLOB NOT NULL
  );

  -- due is 0 for a message that has no delay.
  CREATE TABLE callbus_waiting (
    queue TEXT NOT NULL, due INTEGER NOT NULL, seq INTEGER NOT NULL, redelivered INTEGER NOT NULL,
    PRIMARY KEY (queue, due, seq)
  ) WITHOUT ROWID;

  CREATE TABLE callbus_held (lease INTEGER NOT NULL, seq INTEGER NOT NULL, PRIMARY KEY (lease, seq)) WITHOUT ROWID;

  -- The rows of callbus_waiting, counted as they come and go: all of them, and those with a due time.
  CREATE TABLE callbus_queues (queue TEXT PRIMARY KEY, size INTEGER NOT NULL, timed INTEGER NOT NULL) WITHOUT ROWID;

  -- queue is null for the lease on a requester's inbox.
  CREATE TABLE callbus_leases (
    id INTEGER PRIMARY KEY, queue TEXT, consuming INTEGER NOT NULL, expires INTEGER NOT NULL,
    host TEXT NOT NULL, pid INTEGER NOT NULL
  );

  CREATE TABLE callbus_replies (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, lease INTEGER NOT NULL, token TEXT NOT NULL, body BLOB NOT NULL
  );
  CREATE INDEX callbus_replies_by_lease ON callbus_replies (lease);

  CREATE TABLE callbus_parked (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, namespace TEXT NOT NULL, id TEXT NOT NULL, interface TEXT NOT NULL,
    method TEXT NOT NULL, attempts INTEGER NOT NULL, failed_at INTEGER NOT NULL, error TEXT NOT NULL, body BLOB NOT NULL
  );
  CREATE INDEX callbus_parked_in_order ON callbus_parked (namespace);
  CREATE INDEX callbus_parked_by_id ON callbus_parked (namespace, id);
  `,
];

/** The file's version, 0 if it is new. It only reads, and refuses a file that this release must not write to. */
export function checkVersion(db: Database, path: string): number {
  const tables = db.prepare<[], string>(`SELECT name FROM sqlite_schema WHERE type = 'table'`).pluck().all();
  if (tables.length > 0 && !tables.some((name) => name.startsWith('callbus_'))) {
    throw unavailable(
      path,
      "is another program's database, not a callbus store, and was left untouched. Name another file in CALLBUS_BROKER.",
    );
  }
  if (!tables.includes('callbus_transport_version')) return 0;
  const version = db.prepare<[], number>('SELECT version FROM callbus_transport_version').pluck().get() ?? 0;
  if (version > MIGRATIONS.length) {
    throw unavailable(
      path,
      `was written by a later version of callbus (schema ${version}; this one knows ${MIGRATIONS.length}), ` +
        'and was left untouched. Upgrade callbus.',
    );
  }
  return version;
}

/** Brings the file up to date. Any number of processes may try at once. */
export function migrate(db: Database, path: string): void {
  if (checkVersion(db, path) === MIGRATIONS.length) return;
  db.transaction(() => {
    // Read again under the lock: another process may have come first.
    for (const migration of MIGRATIONS.slice(checkVersion(db, path))) db.exec(migration);
    db.prepare('UPDATE callbus_transport_version SET version = ?').run(MIGRATIONS.length);
  }).immediate();
}
