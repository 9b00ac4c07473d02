import { addressOf, callIdAt } from '../../contract/address.js';
import type { QueryProgram } from '../../storage/database.js';
import type { StoredSubscription } from '../../transport/transport.js';
import type { Entry } from '../entry.js';
import { toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement } from '../sql/statement.js';

const selectOf = statement((dialect, namespace, interfaces: string) =>
  dialect.db
    .selectFrom('callbus_subscriptions')
    .select(['interface', 'record'])
    .where('namespace', '=', namespace)
    .where(dialect.among('interface', interfaces)),
);

/**
 * For each entry, the calls to record: for an event one for each subscriber that has its method, and for a call itself.
 * The subscriptions are read in the transaction that records those calls, so no process has a stale list of them.
 */
export function* fanOut(context: QueryContext, entries: readonly Entry[]): QueryProgram<Entry[][]> {
  const interfaces = new Set(entries.filter(({ isEvent }) => isEvent).map((event) => toColumn(event.interface)));
  const rows = interfaces.size === 0 ? [] : yield* selectOf(context, JSON.stringify([...interfaces]));
  const subscriptions = rows.map((row) => ({
    ...(JSON.parse(row.record) as StoredSubscription),
    heard: row.interface,
  }));
  return entries.map((entry) => {
    if (!entry.isEvent) return [entry];
    return subscriptions
      .filter(
        ({ heard, methods }) => heard === toColumn(entry.interface) && methods.includes(entry.descriptor?.method ?? ''),
      )
      .map(({ name }) => addressOf(entry.interface, name))
      .map((address) => ({ ...entry, id: callIdAt(address, entry.id), interface: address, isEvent: false }));
  });
}
