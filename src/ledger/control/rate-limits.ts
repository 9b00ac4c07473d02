import type { QueryProgram } from '../../storage/database.js';
import { groupMark, lockMark, readMarks, saveMarks } from '../marks.js';
import { PERMIT_HORIZON_MS, type Permit, type RateLimits } from '../permit.js';
import { toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';

/**
 * Hands out one start for each of these calls, which are given by their groups. Starts are spaced evenly across all
 * workers. A service that was renamed moves the marks of all its names together, so that it shares one limit with the
 * workers that know only an old name. The lock on those marks covers the marks of its groups too.
 */
export function* takePermits(
  context: QueryContext,
  { names, gap = 0, groupGap }: RateLimits,
  groups: readonly (string | undefined)[],
): QueryProgram<Permit[]> {
  const marks = names.map((name) => `rate:${name}`).sort();
  let [at, now] = [0, 0];
  for (const mark of marks) {
    const locked = yield* lockMark(context, mark, 0);
    [at, now] = [Math.max(at, locked.at), locked.now];
  }
  // A mark further ahead than this was left by a slower limit.
  const bounded = (mark: number, apart: number): number =>
    Math.min(Math.max(mark, now), now + PERMIT_HORIZON_MS + apart);
  const groupMarks = groups.map((group) =>
    group === undefined || groupGap === undefined ? undefined : groupMark('start', names[0] ?? '', toColumn(group)),
  );
  const nextOfGroup = yield* readMarks(context, [...new Set(groupMarks.flatMap((mark) => mark ?? []))]);

  let next = gap > 0 ? bounded(at, gap) : now;
  const permits = groupMarks.map((mark): Permit => {
    const start = Math.max(next, mark === undefined ? 0 : bounded(nextOfGroup.get(mark) ?? 0, groupGap ?? 0));
    const wait = start - now;
    if (wait > PERMIT_HORIZON_MS) return { granted: false, wait: wait - PERMIT_HORIZON_MS / 2 };
    if (gap > 0) next = start + gap;
    if (mark !== undefined) nextOfGroup.set(mark, start + (groupGap ?? 0));
    return { granted: true, wait };
  });
  const moved = [...marks.map((mark) => [mark, next] as const), ...nextOfGroup];
  yield* saveMarks(
    context,
    moved.map(([name, time]) => ({ name, at: time })),
  );
  return permits;
}
