import { sql } from 'kysely';
import { LIMITS } from '../../call/limits.js';
import type { QueryProgram } from '../../storage/database.js';
import type { QueryContext } from '../sql/dialect.js';
import { selectCalls } from '../sql/rows.js';
import { runQuery } from '../sql/statement.js';

const TABLES_OF_A_CALL = ['callbus_logs', 'callbus_steps', 'callbus_tells'] as const;

/**
 * Deletes some calls that ended before this time, and returns how many. Parked calls stay, and so do cancelled ones
 * that still run or whose message has not come yet, for as long as a message can be delayed. So do a workflow that is
 * being unwound, and a call whose parent may still need it.
 */
export function* pruneCalls(context: QueryContext, before: number, limit: number): QueryProgram<number> {
  const old = selectCalls(context)
    .clearSelect()
    .select('seq')
    .where('parked', '=', sql.lit(0))
    .where('ended_at', '<', before)
    .where('turn', 'is', null)
    .where('worker', 'is', null)
    .where(sql<boolean>`(select 1 from callbus_queue as q where q.seq = callbus_calls.seq) is null`)
    .where(
      sql<boolean>`(parent_id is null or (
        select 1 from callbus_calls as p where p.namespace = callbus_calls.namespace and p.id = callbus_calls.parent_id
          and (p.ended_at is null or p.parked = 1)) is null)`,
    )
    .where((is) => is.or([is('due_at', 'is', null), is('due_at', '<', before - LIMITS.delay)]));
  const chosen = old.limit(limit).modifyEnd(context.dialect.lock('skip'));
  const { dialect } = context;
  const gone = yield* runQuery(
    context,
    dialect.db.deleteFrom('callbus_calls').where('seq', 'in', chosen).returning('seq'),
  );
  const theirs = dialect.amongSeqs('seq', JSON.stringify(gone.map(({ seq }) => seq)));
  for (const table of gone.length > 0 ? TABLES_OF_A_CALL : [])
    yield* runQuery(context, dialect.db.deleteFrom(table).where(theirs));
  return gone.length;
}
