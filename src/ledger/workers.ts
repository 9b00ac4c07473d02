import { sql } from 'kysely';
import { messageOf } from '../call/error-record.js';
import { isOutage, type QueryProgram } from '../storage/database.js';
import {
  hasExited,
  HEARTBEAT_MS,
  LEASE_MS,
  LeaseKeeper,
  thisProcess,
  type Holder,
  type Lease,
  type LeaseTable,
} from '../storage/leases.js';
import type { LedgerSession } from './session.js';
import type { QueryContext } from './sql/dialect.js';
import { statement } from './sql/statement.js';

/** A worker's row is deleted by any other once it has been silent for this long. */
const FORGET_AFTER_MS = 100 * LEASE_MS;

/** What a worker says of itself with each heartbeat. */
export interface WorkerReport {
  readonly services: readonly {
    readonly name: string;
    readonly aliases: readonly string[];
    readonly breaker: 'closed' | 'open' | 'probing' | undefined;
    /** For a subscriber: those that it listens to. */
    readonly methods?: readonly string[] | undefined;
  }[];
  readonly schedules: readonly {
    readonly name: string;
    readonly cron: string;
    readonly timeZone: string | undefined;
    readonly interface: string;
    readonly method: string;
  }[];
}

interface WorkerLease extends Lease {
  readonly id: string;
  readonly report: () => WorkerReport;
}

const selectLive = statement(({ db, now }, namespace) =>
  db
    .selectFrom('callbus_workers')
    .select(['id', 'report'])
    .where('namespace', '=', namespace)
    .where('seen_at', '>', sql<number>`${now} - ${sql.lit(LEASE_MS)}`)
    .orderBy('id'),
);

const upsert = statement(({ db, now }, namespace, id: string, report: string) =>
  db
    .insertInto('callbus_workers')
    .values({ id, namespace, seen_at: now, report })
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ seen_at: now, report })),
);

const remove = statement(({ db, now }, _namespace, id: string) =>
  db
    .deleteFrom('callbus_workers')
    .where((is) => is.or([is('id', '=', id), is('seen_at', '<', sql<number>`${now} - ${sql.lit(FORGET_AFTER_MS)}`)])),
);

/** The live workers by id, which is the order in which they started. Their leases go by the database's clock. */
export function* readLiveWorkers(context: QueryContext): QueryProgram<Map<string, WorkerReport>> {
  const all = (yield* selectLive(context)).map(
    ({ id, report }) => [id, JSON.parse(report) as WorkerReport & Holder] as const,
  );
  return new Map(all.filter(([, holder]) => !hasExited(holder)));
}

/**
 * The leases of workers, under which they hold their claims. A worker's lease can be renewed after it has lapsed, since
 * each claim that was taken over meanwhile is fenced by itself.
 */
export class WorkerRegistry implements LeaseTable<WorkerLease> {
  readonly #session: LedgerSession;
  readonly #keeper: LeaseKeeper<WorkerLease>;

  constructor(session: LedgerSession) {
    this.#session = session;
    this.#keeper = new LeaseKeeper(this, session.options.logger);
  }

  /** Announces a worker, and keeps its lease until the returned function is called. */
  async join(id: string, report: () => WorkerReport): Promise<() => Promise<void>> {
    const lease = this.#keeper.add({ id, report, ended: false });
    await this.#keeper
      .renew(HEARTBEAT_MS)
      .catch((error: unknown) => this.#session.options.logger.error(messageOf(error)));
    return () => this.#keeper.release(lease);
  }

  live(): Promise<Map<string, WorkerReport>> {
    return this.#session.run(readLiveWorkers, 'read');
  }

  async releaseAll(): Promise<void> {
    await Promise.all([...this.#keeper.held].map((lease) => this.#keeper.release(lease)));
  }

  async renew(leases: readonly WorkerLease[]): Promise<WorkerLease[]> {
    function* renewAll(context: QueryContext): QueryProgram<void> {
      for (const { id, report, ended } of leases) {
        if (!ended) yield* upsert(context, id, JSON.stringify({ ...thisProcess(), ...report() }));
      }
    }
    await this.#session.run(renewAll, 'write').catch((error: unknown) => {
      // The session logs an outage itself.
      if (!isOutage(error)) throw error;
    });
    return [];
  }

  async release(lease: WorkerLease): Promise<void> {
    lease.ended = true;
    await this.#session.run((context) => remove(context, lease.id), 'write');
  }
}
