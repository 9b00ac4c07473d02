import { sql } from 'kysely';
import type { QueryProgram } from '../storage/database.js';
import { PERMIT_HORIZON_MS, type Permit } from './permit.js';
import type { QueryContext } from './sql/dialect.js';
import { statement } from './sql/statement.js';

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

/**
 * Hands out starts `gap` milliseconds apart, across all workers. A service that was renamed moves the marks of all its
 * names together, so that it shares one limit with the workers that know only an old name.
 */
export function* takePermits(
  context: QueryContext,
  names: readonly string[],
  gap: number,
  count: number,
): QueryProgram<Permit[]> {
  const marks = names.map((name) => `rate:${name}`).sort();
  let [at, now] = [0, 0];
  for (const mark of marks) {
    const locked = yield* lockMark(context, mark, 0);
    [at, now] = [Math.max(at, locked.at), locked.now];
  }
  // A mark further ahead than this was left by a slower limit.
  let next = Math.min(Math.max(at, now), now + PERMIT_HORIZON_MS + gap);
  const permits = Array.from({ length: count }, (): Permit => {
    const wait = next - now;
    if (wait > PERMIT_HORIZON_MS) return { granted: false, wait: wait - PERMIT_HORIZON_MS / 2 };
    next += gap;
    return { granted: true, wait };
  });
  for (const mark of marks) yield* moveMark(context, mark, next);
  return permits;
}
