import { sql } from 'kysely';
import { statement, type Site, type Steps } from './sql/dialect.js';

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

/** A named time that one process at a time may move, and the database's clock. A new one is at `initial`. */
export function* lockMark(site: Site, name: string, initial: number): Steps<{ at: number; now: number }> {
  return (yield* lock(site, name, initial))[0] as { at: number; now: number };
}

/** Starts are promised no further ahead than this, so that a worker which dies wastes few. */
export const HORIZON = 250;

/** `wait` is in milliseconds: until the start if it is `granted`, else until it is worth asking again. */
export interface Permit {
  readonly granted: boolean;
  readonly wait: number;
}

/**
 * Hands out starts `gap` milliseconds apart, across all workers. A service that was renamed moves the marks of all its
 * names together, so that it shares one limit with the workers that know only an old name.
 */
export function* takePermits(site: Site, names: readonly string[], gap: number, count: number): Steps<Permit[]> {
  const marks = names.map((name) => `rate:${name}`).sort();
  let [at, now] = [0, 0];
  for (const mark of marks) {
    const locked = yield* lockMark(site, mark, 0);
    [at, now] = [Math.max(at, locked.at), locked.now];
  }
  // A mark further ahead than this was left by a slower limit.
  let next = Math.min(Math.max(at, now), now + HORIZON + gap);
  const permits = Array.from({ length: count }, (): Permit => {
    const wait = next - now;
    if (wait > HORIZON) return { granted: false, wait: wait - HORIZON / 2 };
    next += gap;
    return { granted: true, wait };
  });
  for (const mark of marks) yield* moveMark(site, mark, next);
  return permits;
}
