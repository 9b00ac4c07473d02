import type { QueryProgram } from '../../storage/database.js';
import { isSameCall, type Entry } from '../entry.js';
import type { FollowUp } from '../outbox/entries.js';
import { keyOf, startsQueued } from '../placement.js';
import { debounce } from '../queue/debounce.js';
import { enqueueNew } from '../queue/enqueue.js';
import { bodyOf, fromColumn, newRow, toColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { insertRows, lockRows, readRows, saveRows } from '../sql/rows.js';
import { runQuery } from '../sql/statement.js';
import type { Flag } from '../sql/tables.js';

/** `same` and `conflict` name the earlier call that has this one's id or idempotency key. */
export interface Admission {
  readonly kind: 'new' | 'same' | 'conflict';
  readonly id: string;
}

/*
 * A producer that cannot publish a call withdraws its row, and tells its caller that the call will not run. That would be
 * untrue if anyone else had come to rely on the row: a repeat that was answered with its id, a relay, or a worker. Each of
 * those marks the row as exposed, and an exposed row is never withdrawn.
 */

/** Records calls. The unique indexes let each be recorded once, however many producers race. */
export function* admit(
  context: QueryContext,
  entries: readonly Entry[],
  now: number,
  exposed: Flag,
): QueryProgram<Admission[]> {
  const admissions = new Array<Admission>(entries.length);
  let undecided = entries.map((entry, index) => ({ entry, index, row: newRow(entry, now, exposed) }));
  // An earlier call can be withdrawn or pruned between these queries. The insert is then tried again.
  while (undecided.length > 0) {
    const inserted = yield* insertRows(
      context,
      undecided.map(({ row }) => row),
    );
    const others = undecided.filter(({ entry, index, row }) => {
      if (inserted.delete(row.id)) admissions[index] = { kind: 'new', id: entry.id };
      return !(index in admissions);
    });
    if (others.length === 0) break;

    const byKey = yield* readRows(
      context,
      'idempotency',
      others.flatMap(({ row }) => row.idempotency ?? []),
    );
    const byId = yield* readRows(
      context,
      'id',
      others.map(({ row }) => row.id),
    );
    const gone = yield* expose(
      context,
      [...byKey, ...byId].filter((row) => row.exposed === 0 && row.history === null).map(({ id }) => id),
    );
    const earlierCalls = new Map([
      ...byKey.map((row) => [`k${row.idempotency ?? ''}`, row] as const),
      ...byId.map((row) => [`i${row.id}`, row] as const),
    ]);
    undecided = others.filter(({ entry, index, row }) => {
      const earlier = earlierCalls.get(`k${row.idempotency ?? ''}`) ?? earlierCalls.get(`i${row.id}`);
      if (!earlier || gone.has(earlier.id)) return true;
      admissions[index] = {
        kind: isSameCall(bodyOf(earlier.body), entry) ? 'same' : 'conflict',
        id: fromColumn(earlier.id),
      };
      return false;
    });
  }
  yield* enqueueNew(
    context,
    entries.filter((_entry, at) => admissions[at]?.kind === 'new'),
    now,
  );
  return admissions;
}

/** Records calls, and adds the new ones to what will be published after the commit. */
export function* admitAndFollowUp(
  context: QueryContext,
  entries: readonly Entry[],
  now: number,
  followUp: FollowUp,
  exposed: Flag,
): QueryProgram<Admission[]> {
  const isDebounced = ({ descriptor }: Entry): boolean =>
    descriptor?.debounce !== undefined && startsQueued(descriptor);
  const debounced = entries.some(isDebounced) ? yield* debounce(context, entries.filter(isDebounced), now) : undefined;
  const recorded = debounced ? [...entries.filter((entry) => !isDebounced(entry)), ...debounced.fresh] : entries;
  const admissions = yield* admit(context, recorded, now, exposed);
  for (const [at, entry] of recorded.entries()) {
    const [admission, key] = [admissions[at] as Admission, keyOf(entry)];
    if (hasOwnMessage(entry, admission)) followUp.ids.push(toColumn(entry.id));
    else if (admission.kind === 'new' && key !== undefined) followUp.keys.push(toColumn(key));
  }
  if (!debounced) return admissions;
  const own = new Map(recorded.map((entry, at) => [entry, admissions[at]]));
  return entries.map((entry) => own.get(entry) ?? { kind: 'same', id: debounced.survivors.get(entry) as string });
}

/** Keeps calls from being withdrawn, and returns the ids of those that are gone already. */
export function* expose(context: QueryContext, ids: readonly string[]): QueryProgram<Set<string>> {
  const rows = yield* lockRows(context, ids);
  const hidden = [...rows.values()].filter((row) => row.exposed === 0);
  yield* saveRows(
    context,
    hidden.map((row) => Object.assign(row, { exposed: 1 })),
  );
  return new Set(ids.filter((id) => !rows.has(id)));
}

/** Deletes the rows of calls that the broker surely did not take, and says for each whether it could. */
export function* withdraw(context: QueryContext, ids: readonly string[]): QueryProgram<boolean[]> {
  const { dialect, namespace } = context;
  const columns = ids.map(toColumn);
  const query = dialect.db
    .deleteFrom('callbus_calls')
    .where('namespace', '=', namespace)
    .where(dialect.among('id', JSON.stringify(columns)))
    .where('exposed', '=', 0)
    .returning('id');
  const gone = new Set((yield* runQuery(context, query)).map(({ id }) => id));
  return columns.map((id) => gone.has(id));
}

/** Deletes again those of these calls that this very transaction has recorded. A follow-up passes over a call that is gone. */
export function* withdrawAdmitted(context: QueryContext, admissions: readonly Admission[]): QueryProgram<void> {
  const ids = admissions.flatMap(({ kind, id }) => (kind === 'new' ? toColumn(id) : []));
  if (ids.length === 0) return;
  const query = context.dialect.db.deleteFrom('callbus_calls').where('namespace', '=', context.namespace);
  const gone = yield* runQuery(context, query.where(context.dialect.among('id', JSON.stringify(ids))).returning('seq'));
  const places = context.dialect.amongSeqs('seq', JSON.stringify(gone.map(({ seq }) => seq)));
  yield* runQuery(context, context.dialect.db.deleteFrom('callbus_queue').where(places));
}

/** Whether a call that was just admitted goes straight to the broker, as against repeating another or waiting in the ledger. */
export function hasOwnMessage(entry: Entry, { kind }: Admission): boolean {
  return kind === 'new' && goesToBroker(entry);
}

export function goesToBroker({ descriptor }: Entry): boolean {
  return descriptor?.key === undefined && !startsQueued(descriptor);
}
