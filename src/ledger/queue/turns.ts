import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import { fromColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement, withoutAnswer } from '../sql/statement.js';

/*
 * Groups take turns. A turn is a row that says "this group may have a call to take from this time on", and workers serve
 * turns oldest first. So a take reads only the groups that it serves, however many there are and however long they are.
 *
 * Whoever makes a call available adds a turn in the same transaction. Turns are only ever inserted, so producers never
 * wait for each other. A take deletes all the turns of a group that it can see, then reads the group's calls, and adds
 * one new turn if more are waiting. A call whose turn it deleted was committed before that reading, so none is stranded.
 */

/** The names are as in their columns. */
export interface Turn {
  readonly interface: string;
  readonly grp: string;
  readonly at: number;
}

/** This is always true. Only a query that goes by time states it, so no other is planned on the index of times. */
export const BY_TIME = sql<boolean>`at <> -1`;

const insert = statement(
  (dialect, namespace, turns: string) => sql`
    insert into callbus_turns (namespace, interface, grp, at) select ${namespace}, interface, grp, at
    from ${dialect.records(turns, { interface: 'text', grp: 'text', at: 'double precision' })} as r`,
);

const selectFirst = statement(({ db }, namespace, name: string, limit: number) =>
  db
    .selectFrom('callbus_turns')
    .select(['grp', 'at'])
    .where('namespace', '=', namespace)
    .where('interface', '=', name)
    .where(BY_TIME)
    .orderBy('at')
    .limit(limit),
);

const remove = statement((dialect, namespace, name: string, groups: string) =>
  dialect.db
    .deleteFrom('callbus_turns')
    .where('namespace', '=', namespace)
    .where('interface', '=', name)
    .where(dialect.among('grp', groups)),
);

/** Adds the earliest of these turns for each group. */
export function* addTurns(context: QueryContext, turns: readonly Turn[]): QueryProgram<void> {
  if (turns.length === 0) return;
  const earliest = new Map<string, Turn>();
  for (const turn of turns) {
    const group = `${turn.interface} ${turn.grp}`;
    if (turn.at < (earliest.get(group)?.at ?? Infinity)) earliest.set(group, turn);
  }
  const interfaces = [...new Set(turns.map((turn) => turn.interface))].map(fromColumn);
  const afterCommit = (): void => context.onQueued?.(interfaces);
  yield* withoutAnswer(insert(context, JSON.stringify([...earliest.values()])), afterCommit);
}

/** Ends the turns of up to `limit` groups whose turn it is, and gives those groups in their order. */
export function* useTurns(context: QueryContext, name: string, now: number, limit: number): QueryProgram<string[]> {
  const due = (yield* selectFirst(context, name, limit)).filter(({ at }) => at <= now);
  const groups = [...new Set(due.map(({ grp }) => grp))];
  if (groups.length > 0) yield* withoutAnswer(remove(context, name, JSON.stringify(groups)));
  return groups;
}

/** The time of an interface's next turn, or `Infinity`. */
export function* nextTurnAt(context: QueryContext, name: string): QueryProgram<number> {
  return (yield* selectFirst(context, name, 1))[0]?.at ?? Infinity;
}
