import type { DialectName, VersionedSchema } from '../../storage/database.js';

/**
 * What has been added to the ledger since its first version. A revision only creates tables, so it locks none that is in
 * use, and processes that do not know it keep working.
 */
export const REVISIONS: VersionedSchema = {
  versionTable: 'callbus_revisions',
  migrations: [createRevisions],
};

function createRevisions(dialect: DialectName): string {
  const postgres = dialect === 'postgres';
  const word = postgres ? 'text collate "C"' : 'text';
  const time = 'double precision';
  // SQLite gives the number of a deleted call to a new one, so what belongs to a call must go with it, whoever deletes it.
  const call = postgres ? 'bigint' : 'integer references callbus_calls on delete cascade';
  // These tables are queues: small, and rewritten all the time.
  const busy = postgres
    ? 'with (vacuum_truncate = false, autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000)'
    : '';
  return `
    create table callbus_revisions (version integer not null);
    insert into callbus_revisions values (0);

    create table callbus_queue (
      seq ${call} primary key, namespace ${word} not null, interface ${word} not null, grp ${word} not null, due ${time},
      holder text, hold ${time}, lane text not null, crashes integer not null, redelivered integer not null,
      unknown_since ${time}, reply_to text, stray_at ${time}, latest_at ${time},
      step_of text, step text, phase text, quiet ${time} not null, gather ${time} not null,
      describings integer not null
    ) ${busy};
    create index callbus_queue_waiting on callbus_queue (namespace, interface, grp, due, seq)
      where holder is null and due is not null;
    create index callbus_queue_held on callbus_queue (namespace, interface, grp) where holder is not null;

    create table callbus_turns (
      namespace ${word} not null, interface ${word} not null, grp ${word} not null, at ${time} not null
    ) ${busy};
    create index callbus_turns_due on callbus_turns (namespace, interface, at) where at <> -1;
    create index callbus_turns_group on callbus_turns (grp, interface, namespace);

    create table callbus_pauses (namespace ${word}, interface ${word}, since ${time} not null, primary key (namespace, interface));

    create table callbus_semaphores (namespace ${word}, name ${word}, tickets text not null, primary key (namespace, name));

    create table callbus_schedules (
      namespace ${word}, name ${word}, cron text not null, time_zone text, overlap text not null, body text not null,
      declared integer not null, paused integer not null, next_at ${time}, last_at ${time}, last_call text,
      primary key (namespace, name)
    );
    create index callbus_schedules_due on callbus_schedules (namespace, next_at) where next_at is not null;

    create table callbus_subscriptions (
      namespace ${word}, interface ${word}, name ${word}, record text not null, primary key (namespace, interface, name)
    );

    create table callbus_logs (seq ${call} primary key, lines text not null);

    create table callbus_steps (
      ref ${word} primary key, namespace ${word} not null, seq ${call} not null, number integer not null, name text not null,
      kind ${word} not null, target text not null, child text, due ${time}, started_at ${time} not null, ended_at ${time},
      position integer, rerun integer not null, shared integer not null, succeeded integer not null,
      undo_call text, undo_outcome text, undo text, outcome text
    );
    create index callbus_steps_all on callbus_steps (seq);
    create index callbus_steps_open on callbus_steps (seq, kind) where position is null;
    create index callbus_steps_undo on callbus_steps (seq, ended_at, number)
      where succeeded = 1 and undo is not null and undo_outcome is null;

    create table callbus_tells (
      seq ${call} not null, number integer not null, target text not null, at ${time} not null, body text not null,
      primary key (seq, number)
    )`;
}
