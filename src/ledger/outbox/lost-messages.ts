import { sql, type SelectQueryBuilder } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import type { Outgoing } from '../../transport/transport.js';
import type { LedgerSession } from '../session.js';
import { fromColumn, outgoingOf, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { selectCalls, type CallSelection } from '../sql/rows.js';
import { runQuery } from '../sql/statement.js';
import { AWAITS_KEY, type Seq, type Tables } from '../sql/tables.js';

/*
 * A call's ready time is when its message should have reached its queue: `due_at`, or else `created_at`. Whoever queues
 * the message later than that moves `due_at` on. A rescuer compares ready times with how far the queue has been read.
 */

/** How far the real moment of publishing may be behind the ready time before that is moved on. */
export const READY_SLACK_MS = 2000;
const READY = sql<number>`coalesce(due_at, created_at)`;

/** Says that the messages of these calls were queued, or are held by a worker, at this time. Ids are as in their column. */
export function* markReady(context: QueryContext, ids: readonly string[], now: number): QueryProgram<void> {
  if (ids.length === 0) return;
  const rows = selectCalls(context)
    .where(context.dialect.among('id', JSON.stringify(ids)))
    .where(READY, '<', now);
  const waiting = rows.where((is) => is.or([is('ended_at', 'is', null), is('due_at', 'is not', null)]));
  yield* runQuery(
    context,
    context.dialect.db.updateTable('callbus_calls').set({ due_at: now }).where('seq', 'in', unlocked(context, waiting)),
  );
}

/** Finds the calls whose message should have been delivered, and publishes them again. The worker's rescuer says which. */
export class LostMessages {
  readonly #session: LedgerSession;
  readonly #publish: (message: Outgoing) => Promise<void>;

  constructor(session: LedgerSession, publish: (message: Outgoing) => Promise<void>) {
    this.#session = session;
    this.#publish = publish;
  }

  /** Says that a worker holds the messages of these calls, so they are not lost. */
  vouchFor(ids: readonly string[]): Promise<void> {
    return this.#session.run((context) => markReady(context, ids.map(toColumn), this.#session.options.now()), 'write');
  }

  /** Of these interfaces, those with a call that has been ready since before `before`, and that no live worker runs. */
  async interfacesWithOverdue(
    interfaces: readonly string[],
    before: number,
    live: readonly string[],
  ): Promise<string[]> {
    const { context } = this.#session;
    const names = context.dialect.among('interface', JSON.stringify(interfaces.map(toColumn)));
    const query = overdue(context, before, live).where(names).clearSelect().select('interface').distinct();
    return (await this.#session.run(() => runQuery(context, query), 'read')).map((row) => fromColumn(row.interface));
  }

  /**
   * Publishes up to `limit` calls of an interface that have been ready since before `before`, and resolves to how many.
   * Their ready time moves on, so no other rescuer takes them too. Without `live`, claimed calls are left alone.
   */
  async republish(
    interfaceName: string,
    before: number,
    live: readonly string[] | undefined,
    limit: number,
  ): Promise<number> {
    const { context, options } = this.#session;
    const rows = overdue(context, before, live ?? []).where('interface', '=', toColumn(interfaceName));
    const chosen = (live ? rows : rows.where('worker', 'is', null)).orderBy('seq').limit(limit);
    const update = context.dialect.db.updateTable('callbus_calls').set({ due_at: options.now(), exposed: 1 });
    const take = update.where('seq', 'in', unlocked(context, chosen)).returningAll();
    const lost = await this.#session.run(() => runQuery(context, take), 'write');
    lost.sort((a, b) => Number(a.seq) - Number(b.seq));
    await Promise.all(lost.map((row) => this.#publish(outgoingOf({ ...row, due_at: null }))));
    return lost.length;
  }
}

/** A cancelled call is among them while it waits for its message, which frees its key and lets it be pruned. */
function overdue(context: QueryContext, before: number, live: readonly string[]): CallSelection {
  return selectCalls(context)
    .where('created_at', '<>', sql.lit(-1))
    .where('status', 'in', ['scheduled', 'queued', 'running', 'retrying', 'cancelled'])
    .where('created_at', '<', before)
    .where(READY, '<', before)
    .where(sql<boolean>`(status <> 'cancelled' or due_at is not null or worker is not null)`)
    .where(sql<boolean>`(turn is null or turn <> ${sql.lit(AWAITS_KEY)})`)
    .where(sql<boolean>`not exists (select 1 from callbus_queue where callbus_queue.seq = callbus_calls.seq)`)
    .where(sql<boolean>`(worker is null or not ${context.dialect.among('worker', JSON.stringify(live))})`);
}

function unlocked(
  context: QueryContext,
  rows: CallSelection,
): SelectQueryBuilder<Tables, 'callbus_calls', { seq: Seq }> {
  return rows.clearSelect().select('seq').modifyEnd(context.dialect.lock('skip'));
}
