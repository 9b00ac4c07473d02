import { sql } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement } from '../sql/statement.js';
import { readLiveWorkers } from '../workers.js';

/*
 * A limit on the calls that run at once across all workers. Each call that wants to start has a ticket, and the tickets
 * of all workers stand in one line. The first `limit` of them may run. A ticket only ever moves forward, so one that was
 * granted stays granted, and no worker starves. The tickets of a worker whose lease has lapsed are dropped.
 */

/** All that one worker has in the line, by the numbers that it gave its tickets. */
export interface Tickets {
  readonly worker: string;
  readonly running: readonly number[];
  readonly waiting: readonly number[];
}

type Ticket = readonly [worker: string, number: number];

/** The update changes nothing, but locks the row and returns it. */
const lock = statement(({ db }, namespace, name: string) =>
  db
    .insertInto('callbus_semaphores')
    .values({ namespace, name, tickets: '[]' })
    .onConflict((conflict) =>
      conflict.columns(['namespace', 'name']).doUpdateSet({ tickets: sql.ref('callbus_semaphores.tickets') }),
    )
    .returning('tickets'),
);

const save = statement(({ db }, namespace, name: string, tickets: string) =>
  db.updateTable('callbus_semaphores').set({ tickets }).where('namespace', '=', namespace).where('name', '=', name),
);

/**
 * Makes the line agree with a worker's own account, and gives those of its waiting tickets that may run. It is safe to
 * repeat. A service that was renamed stands in the line of each of its names.
 */
export function* syncTickets(
  context: QueryContext,
  names: readonly string[],
  limit: number,
  { worker, running, waiting }: Tickets,
): QueryProgram<number[]> {
  const mine = new Set([...running, ...waiting]);
  let granted = [...waiting];
  for (const name of [...names].sort()) {
    const stored = (yield* lock(context, name))[0]?.tickets ?? '[]';
    const live = yield* readLiveWorkers(context);
    const kept = (JSON.parse(stored) as Ticket[]).filter(([holder, number]) =>
      holder === worker ? mine.has(number) : live.has(holder),
    );
    const listed = new Set(kept.flatMap(([holder, number]) => (holder === worker ? number : [])));
    const unlisted = (numbers: readonly number[]): Ticket[] =>
      numbers.filter((number) => !listed.has(number)).map((number) => [worker, number]);
    // A running call is unlisted if this worker was taken for dead. It goes first, so that no more are let in beside it.
    const line = [...unlisted(running), ...kept, ...unlisted(waiting)];
    const first = new Set(line.slice(0, limit).flatMap(([holder, number]) => (holder === worker ? number : [])));
    granted = live.has(worker) ? granted.filter((number) => first.has(number)) : [];
    if (JSON.stringify(line) !== stored) yield* save(context, name, JSON.stringify(line));
  }
  return granted;
}
