import type { VersionedSchema } from '../../../storage/database.js';
import { unavailable } from '../../../storage/sqlite/failures.js';

/**
 * A message is written once. It then has one small row in either `callbus_waiting` or `callbus_held`, so that a claim
 * never rewrites a body and never reads past what others hold. `trail` is its metadata as JSON.
 */
const CREATE_TABLES = `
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
`;

/** The tables of the embedded store's queues. */
export function queueSchema(path: string): VersionedSchema {
  return {
    versionTable: 'callbus_transport_version',
    migrations: [(): string => CREATE_TABLES],
    refusal: (reason) => unavailable(path, reason),
  };
}
