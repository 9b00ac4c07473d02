import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import { newId } from '../../util/id.js';
import type { QueryContext } from '../sql/dialect.js';
import { runQuery, statement } from '../sql/statement.js';

/* The outbox is the table `callbus_errands`. An entry is committed with the change that calls for it. */

/** What must follow a commit: calls to publish, and keys whose next call may be due. Both are as in their columns. */
export interface FollowUp {
  readonly ids: string[];
  readonly keys: string[];
  /** Those of the keys whose holder has just ended. */
  freed?: string[] | undefined;
  /** It was taken over from a process that may have done part of it. */
  readonly abandoned?: boolean;
}

export interface OutboxEntry extends FollowUp {
  readonly id: string;
}

/** How long a worker has for an entry that it has taken over. */
const TAKEOVER_MS = 15_000;
const MAX_ENTRIES = 200;
const MAX_CALLS = 1000;

const insert = statement(({ db, now }, namespace, id: string, work: string, delay: number) =>
  db.insertInto('callbus_errands').values({ id, namespace, work, due_at: sql`${now} + ${delay}` }),
);

const remove = statement((dialect, _namespace, ids: string) =>
  dialect.db.deleteFrom('callbus_errands').where(dialect.among('id', ids)),
);

const selectDue = statement(({ db, now }, namespace) =>
  db
    .selectFrom('callbus_errands')
    .select(['id', 'work'])
    .where('namespace', '=', namespace)
    .where('due_at', '<=', now)
    .orderBy('due_at')
    .limit(sql.lit(MAX_ENTRIES)),
);

export function newFollowUp(): FollowUp {
  return { ids: [], keys: [] };
}

/** Adds an entry, unless there is nothing to do. If nobody has deleted it in `delay` milliseconds, a worker takes it over. */
export function* addOutboxEntry(
  context: QueryContext,
  followUp: FollowUp,
  delay: number,
): QueryProgram<OutboxEntry | undefined> {
  if (followUp.ids.length + followUp.keys.length === 0) return undefined;
  const id = newId();
  const work = { ids: followUp.ids, keys: [...new Set(followUp.keys)], freed: followUp.freed };
  yield* insert(context, id, JSON.stringify(work), delay);
  return { id, ...work };
}

export function* deleteOutboxEntries(context: QueryContext, ids: readonly string[]): QueryProgram<undefined[]> {
  yield* remove(context, JSON.stringify(ids));
  return [];
}

export function* anyOutboxEntryDue(context: QueryContext): QueryProgram<boolean> {
  return (yield* selectDue(context)).length > 0;
}

/** Moves the due time of some overdue entries on, and gives those for which no other worker did so first. */
export function* takeDueOutboxEntries(context: QueryContext): QueryProgram<OutboxEntry[]> {
  const { db, now } = context.dialect;
  const entries: OutboxEntry[] = [];
  let size = 0;
  for (const { id, work } of yield* selectDue(context)) {
    const entry = { ...(JSON.parse(work) as FollowUp), id, abandoned: true };
    entries.push(entry);
    if ((size += entry.ids.length + entry.keys.length) >= MAX_CALLS) break;
  }
  const take = db
    .updateTable('callbus_errands')
    .set({ due_at: sql`${now} + ${sql.lit(TAKEOVER_MS)}` })
    .where(context.dialect.among('id', JSON.stringify(entries.map(({ id }) => id))))
    .where('due_at', '<=', now)
    .returning('id');
  const won = new Set((yield* runQuery(context, take)).map(({ id }) => id));
  return entries.filter(({ id }) => won.has(id));
}
