import { sql } from 'kysely';
import { addressOf } from '../../contract/address.js';
import type { QueryProgram } from '../../storage/database.js';
import type { StoredSubscription, SubscriptionRegistry } from '../../transport/transport.js';
import type { CallWriter } from '../calls/writer.js';
import type { LedgerSession } from '../session.js';
import { fromColumn, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { selectCalls } from '../sql/rows.js';
import { runQuery, statement } from '../sql/statement.js';
import { upsert } from '../sql/upsert.js';
import { readLiveWorkers } from '../workers.js';
import { addressesOf } from './addresses.js';

const PAGE_SIZE = 1000;

const write = upsert<{ interface: string; name: string; record: string }>(
  'callbus_subscriptions',
  ['namespace', 'interface', 'name'],
  {
    interface: 'text',
    name: 'text',
    record: 'text',
  },
);

const selectAll = statement(({ db }, namespace) =>
  db.selectFrom('callbus_subscriptions').select(['interface', 'record']).where('namespace', '=', namespace),
);

const remove = statement((dialect, namespace, name: string, interfaces: string) =>
  dialect.db
    .deleteFrom('callbus_subscriptions')
    .where('namespace', '=', namespace)
    .where('name', '=', name)
    .where(dialect.among('interface', interfaces)),
);

/** The subscriptions where there is a ledger. */
export class LedgerRegistry implements SubscriptionRegistry {
  readonly #session: LedgerSession;
  readonly #calls: Pick<CallWriter, 'cancel'>;

  constructor(session: LedgerSession, calls: Pick<CallWriter, 'cancel'>) {
    this.#session = session;
    this.#calls = calls;
  }

  /** A subscription keeps the methods of every live worker. Otherwise an old one that restarts would silence a new method. */
  add(subscriptions: readonly StoredSubscription[]): Promise<void> {
    return this.#session.run(function* (context) {
      const served = [...(yield* readLiveWorkers(context)).values()].flatMap(({ services }) => services);
      const rows = subscriptions.flatMap((one) => {
        const others = served
          .filter(({ name }) => addressesOf(one).includes(name))
          .flatMap(({ methods = [] }) => methods);
        const record = JSON.stringify({ ...one, methods: [...new Set([...one.methods, ...others])] });
        return [one.interface, ...one.aliases].map((heard) => ({
          interface: toColumn(heard),
          name: toColumn(one.name),
          record,
        }));
      });
      yield* write(context, rows);
    }, 'durable');
  }

  async list(): Promise<StoredSubscription[]> {
    const rows = await this.#session.run(selectAll, 'read');
    const all = rows.map(({ record }) => JSON.parse(record) as StoredSubscription);
    return [...new Map(all.map((one) => [addressOf(one.interface, one.name), one])).values()];
  }

  async remove(subscriptions: readonly StoredSubscription[]): Promise<void> {
    await this.#session.run(function* (context) {
      for (const { name, interface: current, aliases } of subscriptions)
        yield* remove(context, toColumn(name), JSON.stringify([current, ...aliases].map(toColumn)));
    }, 'durable');
  }

  /** Cancels the calls at an address whose queues are about to be deleted. They would otherwise wait for ever. */
  async abandon(address: string): Promise<void> {
    const session = this.#session;
    for (let ids; (ids = await session.run((context) => unfinishedAt(context, address), 'read')).length > 0;) {
      const cancelled = await Promise.all(ids.map((id) => this.#calls.cancel(id)));
      // A cancelled call is kept until its message has come, and none will.
      const own = session.context.dialect.db
        .updateTable('callbus_calls')
        .set({ due_at: null })
        .where('status', '=', 'cancelled');
      const theirs = own
        .where('namespace', '=', session.context.namespace)
        .where(session.context.dialect.among('id', JSON.stringify(ids.map(toColumn))));
      await session.run((context) => runQuery(context, theirs), 'write');
      if (!cancelled.includes(true)) return;
    }
  }
}

function* unfinishedAt(context: QueryContext, address: string): QueryProgram<string[]> {
  const query = selectCalls(context)
    .clearSelect()
    .select('id')
    .where('created_at', '<>', sql.lit(-1))
    .where('status', 'in', ['scheduled', 'queued', 'running', 'retrying'])
    .where('interface', '=', toColumn(address));
  return (yield* runQuery(context, query.limit(PAGE_SIZE))).map(({ id }) => fromColumn(id));
}
