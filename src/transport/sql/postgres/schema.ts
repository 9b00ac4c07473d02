import { CallError } from '../../../call/errors.js';
import type { VersionedSchema } from '../../../storage/database.js';

/** The database's clock in epoch milliseconds. Due times and leases go by it, so no process's own clock matters. */
export const NOW = '(floor(extract(epoch from statement_timestamp()) * 1000)::bigint)';

/**
 * A claim sets a message's `lease`, which no index has, and each page keeps room for a second version of its rows. So a
 * claim touches no index. Vacuum runs after a fixed number of deletions, however long the backlog is, and never shortens
 * the file, for which it would lock the table.
 */
const CREATE_TABLES = `
  create table callbus_transport_version (version integer not null);
  insert into callbus_transport_version values (0);

  create table callbus_messages (
    seq bigint generated always as identity, due bigint not null, lease bigint, ready_at double precision not null,
    redelivered boolean not null default false, queue text collate "C" not null, metadata text, reply_queue text,
    reply_token text, body bytea not null,
    primary key (queue, due, seq)
  ) with (
    fillfactor = 45, vacuum_truncate = false, autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000
  );

  create table callbus_leases (
    id bigint primary key, queue text collate "C", consuming boolean not null, expires bigint not null,
    claimed_up_to bigint not null default 0, writes bigint not null default 0, host text not null, pid integer not null
  ) with (fillfactor = 45, vacuum_truncate = false);

  create table callbus_replies (
    lease bigint not null references callbus_leases on delete cascade, seq bigint generated always as identity,
    token text not null, body bytea not null,
    primary key (lease, seq)
  ) with (vacuum_truncate = false);

  create table callbus_parked (
    namespace text collate "C" not null, seq bigint generated always as identity, id text collate "C" not null,
    record text not null, body bytea not null,
    primary key (namespace, seq)
  );
  create index callbus_parked_by_id on callbus_parked (namespace, id)`;

/** The tables of the queues in PostgreSQL. */
export const QUEUE_SCHEMA: VersionedSchema = {
  versionTable: 'callbus_transport_version',
  migrations: [(): string => CREATE_TABLES],
  refusal: (reason) => new CallError('conflict', `The queues' schema ${reason}`),
};
