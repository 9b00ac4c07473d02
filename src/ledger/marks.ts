import { sql } from 'kysely';
import type { QueryProgram } from '../storage/database.js';
import type { QueryContext } from './sql/dialect.js';
import { statement } from './sql/statement.js';
import { upsert } from './sql/upsert.js';

/* A mark is a named time in the ledger: the last tick of a schedule, or the next start that a rate limit allows. */

/** The update changes nothing, but locks the row and returns it. */
const lock = statement(({ db, now }, namespace, name: string, initial: number) =>
  db
    .insertInto('callbus_marks')
    .values({ namespace, name, at: initial })
    .onConflict((conflict) => conflict.columns(['namespace', 'name']).doUpdateSet({ at: sql.ref('callbus_marks.at') }))
    .returning(['at', now.as('now')]),
);

export const moveMark = statement(({ db }, namespace, name: string, at: number) =>
  db.updateTable('callbus_marks').set({ at }).where('namespace', '=', namespace).where('name', '=', name),
);

export const saveMarks = upsert<{ name: string; at: number }>('callbus_marks', ['namespace', 'name'], {
  name: 'text',
  at: 'double precision',
});

const select = statement((dialect, namespace, names: string) =>
  dialect.db
    .selectFrom('callbus_marks')
    .select(['name', 'at'])
    .where('namespace', '=', namespace)
    .where(dialect.among('name', names)),
);

/** There may be any number of groups, so their marks are deleted once they are past. */
export const pruneGroupMarks = statement((dialect, namespace, before: number) => {
  const past = dialect.db
    .selectFrom('callbus_marks')
    .select('name')
    .where('namespace', '=', namespace)
    .where(sql<boolean>`name > 'group:' and name < 'group;' and at < ${before}`)
    .modifyEnd(dialect.lock('skip'));
  return dialect.db.deleteFrom('callbus_marks').where('namespace', '=', namespace).where('name', 'in', past);
});

export function* readMarks(context: QueryContext, names: readonly string[]): QueryProgram<Map<string, number>> {
  const rows = names.length === 0 ? [] : yield* select(context, JSON.stringify(names));
  return new Map(rows.map(({ name, at }) => [name, at]));
}

/** When a group's next call may be taken from the queue, or may start. The group is as in its column. */
export function groupMark(what: 'take' | 'start', interfaceName: string, group: string): string {
  return `group:${what}:${interfaceName}:${group}`;
}

/** Locks a mark, which is created at `initial` if it is new, and gives its time and the database's clock. */
export function* lockMark(
  context: QueryContext,
  name: string,
  initial: number,
): QueryProgram<{ at: number; now: number }> {
  return (yield* lock(context, name, initial))[0] as { at: number; now: number };
}

export function scheduleMark(schedule: string): string {
  return `schedule:${schedule}`;
}
