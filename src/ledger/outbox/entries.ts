import { sql } from 'kysely';
import { newId } from '../../util/id.js';
import type { Outgoing } from '../../transport/transport.js';
import { expose } from '../calls/admission.js';
import { messageOf } from '../entry.js';
import { markReady, READY_SLACK_MS } from './lost-messages.js';
import { readRows } from '../sql/rows.js';
import { run, statement, type Site, type Steps } from '../sql/dialect.js';
import { AWAITS_KEY, HOLDS_KEY, type CallRow } from '../sql/tables.js';
import { awaitsCancelledMessage } from '../calls/state-machine.js';

/** What must follow a commit: calls to publish, and keys whose next call may be due. Both are as in their columns. */
export interface Work {
  readonly ids: string[];
  readonly keys: string[];
}

export interface Errand extends Work {
  readonly id: string;
  /** Its maker may have done part of it. */
  readonly abandoned?: boolean;
}

/** How long a worker has for an errand that it has taken over. */
const RELAY_TIME = 15_000;

const insert = statement(({ db, now }, namespace, id: string, work: string, delay: number) =>
  db.insertInto('callbus_errands').values({ id, namespace, work, due_at: sql`${now} + ${delay}` }),
);

const remove = statement((dialect, _namespace, ids: string) =>
  dialect.db.deleteFrom('callbus_errands').where(dialect.among('id', ids)),
);

const due = statement(({ db, now }, namespace) =>
  db
    .selectFrom('callbus_errands')
    .select(['id', 'work'])
    .where('namespace', '=', namespace)
    .where('due_at', '<=', now)
    .orderBy('due_at')
    .limit(sql.lit(200)),
);

const heads = statement(
  (dialect, namespace, keys: string) => sql<CallRow>`
    select * from callbus_calls where seq in (
      select (
        select seq from callbus_calls where namespace = ${namespace} and key = k.value and turn is not null
        order by turn, seq limit 1
      ) from ${dialect.list(keys)} as k
    ) order by id ${dialect.lock('wait')}`,
);

const lockKeys = statement(
  (dialect, namespace, keys: string) => sql`
    select pg_advisory_xact_lock(lock) from (
      select distinct hashtextextended(${namespace} || ':' || value, 0) as lock from ${dialect.list(keys)} as k order by 1
    ) as locks`,
);

const grant = statement((dialect, namespace, ids: string) =>
  dialect.db
    .updateTable('callbus_calls')
    .set({ turn: HOLDS_KEY, exposed: 1 })
    .where('namespace', '=', namespace)
    .where(dialect.among('id', ids)),
);

/** Notes work in the transaction that causes it. If nobody has done it in `delay` milliseconds, a worker will. */
export function* noteErrand(site: Site, work: Work, delay: number): Steps<Errand | undefined> {
  if (work.ids.length + work.keys.length === 0) return undefined;
  const errand = { id: newId(), ids: work.ids, keys: [...new Set(work.keys)] };
  yield* insert(site, errand.id, JSON.stringify({ ids: errand.ids, keys: errand.keys }), delay);
  return errand;
}

export function* forgetErrands(site: Site, ids: readonly string[]): Steps<void> {
  yield* remove(site, JSON.stringify(ids));
}

export function* anyErrandDue(site: Site): Steps<boolean> {
  return (yield* due(site)).length > 0;
}

/** Takes over errands that are past their time: those of a producer that died, and those of users' transactions. */
export function* takeErrands(site: Site): Steps<Errand[]> {
  const { db, now } = site.dialect;
  const errands: Errand[] = [];
  let size = 0;
  for (const { id, work } of yield* due(site)) {
    const errand = { ...(JSON.parse(work) as Work), id, abandoned: true };
    errands.push(errand);
    if ((size += errand.ids.length + errand.keys.length) >= 1000) break;
  }
  const claim = db
    .updateTable('callbus_errands')
    .set({ due_at: sql`${now} + ${sql.lit(RELAY_TIME)}` })
    .where(site.dialect.among('id', JSON.stringify(errands.map(({ id }) => id))))
    .where('due_at', '<=', now)
    .returning('id');
  const won = new Set((yield* run(site, claim)).map(({ id }) => id));
  return errands.filter(({ id }) => won.has(id));
}

/**
 * The messages that each errand must publish. A free key goes to its oldest call. This runs after the commit of whatever
 * added a call to the key or ended one, so of any two such commits, at least one errand sees both.
 */
export function* messagesFor(site: Site, errands: readonly Errand[], now: number): Steps<Outgoing[][]> {
  const keys = JSON.stringify([...new Set(errands.flatMap((errand) => errand.keys))]);
  let first: CallRow[] = [];
  if (keys !== '[]') {
    if (site.dialect.name === 'postgres') yield* lockKeys(site, keys);
    first = (yield* heads(site, keys)).filter(({ turn }) => turn !== null);
    const granted = first.filter(({ turn }) => turn === AWAITS_KEY).map(({ id }) => id);
    if (granted.length > 0) yield* grant(site, JSON.stringify(granted));
  }
  yield* expose(
    site,
    errands.flatMap((errand) => (errand.abandoned ? errand.ids : [])),
  );
  const byId = new Map(
    (yield* readRows(
      site,
      'id',
      errands.flatMap(({ ids }) => ids),
    )).map((row) => [row.id, row]),
  );
  const byKey = new Map(first.map((row) => [row.key, row]));

  const due = errands.map(({ ids, keys: own, abandoned }) => {
    const holders = own
      .flatMap((key) => byKey.get(key) ?? [])
      .filter(({ turn }) => abandoned === true || turn === AWAITS_KEY);
    for (const { key } of holders) byKey.delete(key);
    const rows = [...ids.flatMap((id) => byId.get(id) ?? []), ...holders];
    return rows.filter((row) => row.status === 'queued' || row.status === 'scheduled' || awaitsCancelledMessage(row));
  });
  const late = due.flat().filter((row) => (row.due_at ?? row.created_at) < now - READY_SLACK_MS);
  yield* markReady(
    site,
    late.map(({ id }) => id),
    now,
  );
  return due.map((rows) => rows.map(messageOf));
}
