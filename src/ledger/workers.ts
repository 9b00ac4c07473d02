import { sql } from 'kysely';
import { hasExited, hostOfThisProcess } from '../call/host.js';
import { run, statement, type Site, type Steps } from './sql.js';

/** A worker says every `HEARTBEAT` milliseconds that it lives, and counts as dead after `LEASE` of silence. */
export const HEARTBEAT = 2000;
const LEASE = 10_000;

const selectLive = statement(({ db, now }, namespace) =>
  db
    .selectFrom('callbus_workers')
    .select(['id', 'report'])
    .where('namespace', '=', namespace)
    .where('seen_at', '>', sql<number>`${now} - ${sql.lit(LEASE)}`),
);

const upsert = statement(({ db, now }, namespace, id: string, report: string) =>
  db
    .insertInto('callbus_workers')
    .values({ id, namespace, seen_at: now, report })
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ seen_at: now, report })),
);

interface Report {
  readonly host: string;
  readonly pid: number;
}

export function* beat(site: Site, id: string): Steps<void> {
  yield* upsert(site, id, JSON.stringify({ host: hostOfThisProcess(), pid: process.pid } satisfies Report));
}

export function* liveWorkers(site: Site): Steps<Set<string>> {
  const here = hostOfThisProcess();
  const live = (yield* selectLive(site)).filter(({ report }) => {
    const { host, pid } = JSON.parse(report) as Report;
    return host !== here || !hasExited(pid);
  });
  return new Set(live.map(({ id }) => id));
}

/** Removes this worker, and any that died long ago. */
export function* leave(site: Site, id: string): Steps<void> {
  const { db, now } = site.dialect;
  const longAgo = sql<number>`${now} - ${sql.lit(100 * LEASE)}`;
  yield* run(
    site,
    db.deleteFrom('callbus_workers').where((is) => is.or([is('id', '=', id), is('seen_at', '<', longAgo)])),
  );
}
