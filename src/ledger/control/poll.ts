import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import { BY_TIME } from '../queue/turns.js';
import { fromColumn, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement } from '../sql/statement.js';

/** What the ledger has for a worker to act on. */
export interface PendingWork {
  readonly paused: ReadonlySet<string>;
  /** Those of its interfaces with calls to take from the ledger's queue. */
  readonly queued: ReadonlySet<string>;
  /** Other workers hold calls from that queue, and may have died. */
  readonly othersHold: boolean;
  readonly schedulesDue: boolean;
  readonly outboxDue: boolean;
}

const select = statement(
  (dialect, namespace, names: string, worker: string, now: number) => sql<{ kind: string; name: string }>`
    select 'paused' as kind, interface as name from callbus_pauses where namespace = ${namespace}
    union all select 'queued', value from ${dialect.list(names)} as n where (
      select at from callbus_turns where namespace = ${namespace} and interface = n.value and ${BY_TIME} order by at limit 1
    ) <= ${now}
    union all select 'held', '' where exists (
      select 1 from callbus_queue where namespace = ${namespace} and holder is not null and holder <> ${worker})
    union all select 'schedules', '' where exists (
      select 1 from callbus_schedules where namespace = ${namespace} and next_at <= ${now})
    union all select 'outbox', '' where exists (
      select 1 from callbus_errands where namespace = ${namespace} and due_at <= ${dialect.now})`,
);

/** One query answers all that a worker has to ask again and again, so that an idle worker costs the database little. */
export function* readPendingWork(
  context: QueryContext,
  interfaces: readonly string[],
  worker: string,
  now: number,
): QueryProgram<PendingWork> {
  const rows = yield* select(context, JSON.stringify(interfaces.map(toColumn)), worker, now);
  const named = (wanted: string): Set<string> =>
    new Set(rows.filter(({ kind }) => kind === wanted).map(({ name }) => fromColumn(name)));
  return {
    paused: named('paused'),
    queued: named('queued'),
    othersHold: named('held').size > 0,
    schedulesDue: named('schedules').size > 0,
    outboxDue: named('outbox').size > 0,
  };
}
