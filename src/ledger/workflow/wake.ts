import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import type { QueryContext } from '../sql/dialect.js';
import type { StateRow } from '../sql/rows.js';
import { statement } from '../sql/statement.js';
import type { QueueRow } from '../sql/tables.js';

/** Each database has its own form of true and false. */
type Signs = Record<'children' | 'ended' | 'told', boolean | number> & { seq: string };

const selectSigns = statement((dialect, _namespace, seqs: string) => {
  const open = sql`from callbus_steps as s where s.seq = cast(w.value as bigint) and position is null`;
  return sql<Signs>`
    select w.value as seq,
      exists (select 1 ${open} and kind = 'step' and outcome is null) as children,
      exists (select 1 ${open} and kind = 'step' and (outcome is not null or (shared = 1 and due is null))) as ended,
      exists (select 1 ${open} and kind = 'wait' and outcome is null and exists (
        select 1 from callbus_tells as t where t.seq = s.seq and t.target = s.target)) as told
    from ${dialect.list(seqs)} as w`;
});

export function isSuspended(row: Pick<StateRow, 'status' | 'worker'>): boolean {
  return row.status === 'running' && row.worker === null;
}

/**
 * Makes due those of the suspended workflows that have something to go on with. While other children are still to end, one
 * child's end is noticed a little late, so that many of them share one run.
 */
export function* wakeIfReady(context: QueryContext, rows: readonly StateRow[], now: number): QueryProgram<void> {
  const asleep = rows.filter((row) => isSuspended(row) && row.queued?.holder === null);
  if (asleep.length === 0) return;
  const places = new Map(asleep.map(({ seq, queued }) => [String(seq), queued as QueueRow]));
  for (const { seq, children, ended, told } of yield* selectSigns(context, JSON.stringify([...places.keys()]))) {
    const place = places.get(seq) as QueueRow;
    if (told || ended) place.due = Math.min(place.due ?? Infinity, children && !told ? now + place.gather : now);
  }
}
