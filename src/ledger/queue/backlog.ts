import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import type { GroupBacklog } from '../control/types.js';
import { fromColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement } from '../sql/statement.js';

/** A group's counts, for all that an interface has in the ledger's queue. */
export type QueuedCounts = Omit<GroupBacklog, 'group'>;

type Counted = Record<'interface' | 'grp', string> & Record<'waiting' | 'delayed' | 'running', number | string>;

const count = (byGroup: boolean): ((context: QueryContext, now: number, limit: number) => QueryProgram<Counted[]>) =>
  statement(
    (_dialect, namespace, now: number, limit: number) => sql<Counted>`
      select interface, ${byGroup ? sql`grp` : sql`''`} as grp, count(*) filter (where due <= ${now}) as waiting,
        count(*) filter (where due > ${now}) as delayed, count(*) filter (where due is null) as running
      from (
        select interface, grp, due from callbus_queue where namespace = ${namespace} and holder is null and due is not null
        union all select interface, grp, null from callbus_queue where namespace = ${namespace} and holder is not null
      ) as calls
      ${byGroup ? sql`where grp <> '' group by interface, grp` : sql`group by interface`}
      order by waiting desc, running desc, delayed desc, 1, 2 limit ${limit}`,
  );
const [countGroups, countInterfaces] = [count(true), count(false)];

/** The groups with the most waiting calls, largest first. */
export function* readGroups(context: QueryContext, now: number, limit: number): QueryProgram<GroupBacklog[]> {
  return (yield* countGroups(context, now, limit)).map((row) => ({ ...countsOf(row), group: fromColumn(row.grp) }));
}

export function* readQueuedCounts(context: QueryContext, now: number): QueryProgram<QueuedCounts[]> {
  return (yield* countInterfaces(context, now, Number.MAX_SAFE_INTEGER)).map(countsOf);
}

function countsOf(row: Counted): QueuedCounts {
  return {
    interface: fromColumn(row.interface),
    waiting: Number(row.waiting),
    delayed: Number(row.delayed),
    running: Number(row.running),
  };
}
