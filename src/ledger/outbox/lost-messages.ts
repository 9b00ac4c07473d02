import { sql, type SelectQueryBuilder } from 'kysely';
import type { Outgoing } from '../../transport/transport.js';
import { messageOf } from '../entry.js';
import { calls, type Selection } from '../calls/search.js';
import { run, type Site, type Steps } from '../sql/dialect.js';
import { AWAITS_KEY, fromColumn, toColumn, type Seq, type Tables } from '../sql/tables.js';

/*
 * A call's ready time is when its message should have reached its queue: `due_at`, or else `created_at`. Whoever queues
 * the message later than that moves `due_at` on. A rescuer compares ready times with how far the queue has been read.
 */

/** How far the real moment of publishing may be behind the ready time before that is moved on. */
export const READY_SLACK_MS = 2000;
const READY = sql<number>`coalesce(due_at, created_at)`;

/** Says that the messages of these calls were queued, or are held by a worker, at this time. Ids are as in their column. */
export function* markReady(site: Site, ids: readonly string[], now: number): Steps<void> {
  if (ids.length === 0) return;
  const rows = calls(site)
    .where(site.dialect.among('id', JSON.stringify(ids)))
    .where(READY, '<', now);
  const waiting = rows.where((is) => is.or([is('ended_at', 'is', null), is('due_at', 'is not', null)]));
  yield* run(
    site,
    site.dialect.db.updateTable('callbus_calls').set({ due_at: now }).where('seq', 'in', unlocked(site, waiting)),
  );
}

/** Of these interfaces, those with a call that has been ready since before `before`, and that no live worker runs. */
export function* interfacesWithOverdue(
  site: Site,
  interfaces: readonly string[],
  before: number,
  live: readonly string[],
): Steps<string[]> {
  const names = site.dialect.among('interface', JSON.stringify(interfaces.map(toColumn)));
  const query = overdue(site, before, live).where(names).clearSelect().select('interface').distinct();
  return (yield* run(site, query)).map((row) => fromColumn(row.interface));
}

/**
 * Takes some calls of one interface that have been ready since before `before`, and gives the messages to publish for
 * them. Their ready time becomes `now`, so no other rescuer takes them too. Without `live`, claimed calls are left alone.
 */
export function* takeOverdue(
  site: Site,
  { interfaceName, before, live }: { interfaceName: string; before: number; live: readonly string[] | undefined },
  now: number,
  limit: number,
): Steps<Outgoing[]> {
  const rows = overdue(site, before, live ?? []).where('interface', '=', toColumn(interfaceName));
  const chosen = (live ? rows : rows.where('worker', 'is', null)).orderBy('seq').limit(limit);
  const taken = site.dialect.db.updateTable('callbus_calls').set({ due_at: now, exposed: 1 });
  const lost = yield* run(site, taken.where('seq', 'in', unlocked(site, chosen)).returningAll());
  return lost.sort((a, b) => Number(a.seq) - Number(b.seq)).map((row) => messageOf({ ...row, due_at: null }));
}

/** A cancelled call is among them while it waits for its message, which frees its key and lets it be pruned. */
function overdue(site: Site, before: number, live: readonly string[]): Selection {
  return calls(site)
    .where('created_at', '<>', sql.lit(-1))
    .where('status', 'in', ['scheduled', 'queued', 'running', 'retrying', 'cancelled'])
    .where('created_at', '<', before)
    .where(READY, '<', before)
    .where(sql<boolean>`(status <> 'cancelled' or due_at is not null or worker is not null)`)
    .where(sql<boolean>`(turn is null or turn <> ${sql.lit(AWAITS_KEY)})`)
    .where(sql<boolean>`(worker is null or not ${site.dialect.among('worker', JSON.stringify(live))})`);
}

function unlocked(site: Site, rows: Selection): SelectQueryBuilder<Tables, 'callbus_calls', { seq: Seq }> {
  return rows.clearSelect().select('seq').modifyEnd(site.dialect.lock('skip'));
}
