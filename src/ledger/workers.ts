import { sql } from 'kysely';
import { hasExited, hostOfThisProcess } from '../storage/leases.js';
import { run, statement, type Site, type Steps } from './sql/dialect.js';

/** A worker says every `HEARTBEAT` milliseconds that it lives, and counts as dead after `LEASE` of silence. */
export const HEARTBEAT = 2000;
const LEASE = 10_000;

const selectLive = statement(({ db, now }, namespace) =>
  db
    .selectFrom('callbus_workers')
    .select(['id', 'report'])
    .where('namespace', '=', namespace)
    .where('seen_at', '>', sql<number>`${now} - ${sql.lit(LEASE)}`)
    .orderBy('id'),
);

const upsert = statement(({ db, now }, namespace, id: string, report: string) =>
  db
    .insertInto('callbus_workers')
    .values({ id, namespace, seen_at: now, report })
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ seen_at: now, report })),
);

/** What a worker says of itself with each heartbeat. */
export interface Report {
  readonly services: readonly {
    readonly name: string;
    readonly aliases: readonly string[];
    readonly breaker: 'closed' | 'open' | 'probing' | undefined;
  }[];
  readonly schedules: readonly {
    readonly name: string;
    readonly cron: string;
    readonly timeZone: string | undefined;
    readonly interface: string;
    readonly method: string;
  }[];
}

interface StoredReport extends Report {
  readonly host: string;
  readonly pid: number;
}

export function* beat(site: Site, id: string, report: Report): Steps<void> {
  const stored: StoredReport = { host: hostOfThisProcess(), pid: process.pid, ...report };
  yield* upsert(site, id, JSON.stringify(stored));
}

/** The live workers by id, which is the order in which they started. */
export function* liveReports(site: Site): Steps<Map<string, Report>> {
  const here = hostOfThisProcess();
  const all = (yield* selectLive(site)).map(({ id, report }) => [id, JSON.parse(report) as StoredReport] as const);
  return new Map(all.filter(([, { host, pid }]) => host !== here || !hasExited(pid)));
}

export function* liveWorkers(site: Site): Steps<Set<string>> {
  return new Set((yield* liveReports(site)).keys());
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
