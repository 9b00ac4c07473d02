import type { QueryProgram } from '../../storage/database.js';
import type { LedgerSession } from '../session.js';
import { fromColumn, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement } from '../sql/statement.js';
import type { PausedService } from './types.js';

const select = statement(({ db }, namespace) =>
  db
    .selectFrom('callbus_pauses')
    .select(['interface', 'since'])
    .where('namespace', '=', namespace)
    .orderBy('interface'),
);

const insert = statement(({ db }, namespace, name: string, since: number) =>
  db
    .insertInto('callbus_pauses')
    .values({ namespace, interface: name, since })
    .onConflict((conflict) => conflict.doNothing()),
);

const remove = statement((dialect, namespace, names: string) =>
  dialect.db.deleteFrom('callbus_pauses').where('namespace', '=', namespace).where(dialect.among('interface', names)),
);

/** The interfaces that are paused, as in their column. */
export function* readPausedColumns(context: QueryContext): QueryProgram<Set<string>> {
  return new Set((yield* select(context)).map((row) => row.interface));
}

/** Which services are paused. A claim checks this too, so no call starts while a worker has yet to hear of a pause. */
export class Pauses {
  readonly #session: LedgerSession;

  constructor(session: LedgerSession) {
    this.#session = session;
  }

  async list(): Promise<PausedService[]> {
    const rows = await this.#session.run(select, 'read');
    return rows.map((row) => ({ name: fromColumn(row.interface), since: new Date(row.since) }));
  }

  pause(name: string): Promise<void> {
    return this.#change((context) => insert(context, toColumn(name), this.#session.options.now()));
  }

  resume(names: readonly string[]): Promise<void> {
    return this.#change((context) => remove(context, JSON.stringify(names.map(toColumn))));
  }

  async #change(program: (context: QueryContext) => QueryProgram<unknown>): Promise<void> {
    await this.#session.run(program, 'durable');
    this.#session.announce({});
  }
}
