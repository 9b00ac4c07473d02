import { isSameCall, rowOf, type Entry } from '../entry.js';
import type { Work } from '../outbox/entries.js';
import { insertRows, lockRows, readRows, saveRows } from '../sql/rows.js';
import { run, type Site, type Steps } from '../sql/dialect.js';
import { fromColumn, toColumn, type Flag } from '../sql/tables.js';

/** `same` and `conflict` name the earlier call that has this one's id or idempotency key. */
export interface Admission {
  readonly kind: 'new' | 'same' | 'conflict';
  readonly id: string;
}

/** Records calls, each at most once however many race. `exposed` ones can never be withdrawn. */
export function* admit(site: Site, entries: readonly Entry[], now: number, exposed: Flag): Steps<Admission[]> {
  const answers = new Array<Admission>(entries.length);
  let open = entries.map((entry, index) => ({ entry, index, row: rowOf(entry, now, exposed) }));
  // An earlier call can be withdrawn or pruned between the steps, and then this one has its chance after all.
  while (open.length > 0) {
    const inserted = yield* insertRows(
      site,
      open.map(({ row }) => row),
    );
    const others = open.filter(({ entry, index, row }) => {
      if (inserted.delete(row.id)) answers[index] = { kind: 'new', id: entry.id };
      return !(index in answers);
    });
    if (others.length === 0) break;

    const byKey = yield* readRows(
      site,
      'idempotency',
      others.flatMap(({ row }) => row.idempotency ?? []),
    );
    const byId = yield* readRows(
      site,
      'id',
      others.map(({ row }) => row.id),
    );
    const gone = yield* expose(
      site,
      [...byKey, ...byId].filter((row) => row.exposed === 0 && row.history === null).map(({ id }) => id),
    );
    const earlierCalls = new Map([
      ...byKey.map((row) => [`k${row.idempotency ?? ''}`, row] as const),
      ...byId.map((row) => [`i${row.id}`, row] as const),
    ]);
    open = others.filter(({ entry, index, row }) => {
      const earlier = earlierCalls.get(`k${row.idempotency ?? ''}`) ?? earlierCalls.get(`i${row.id}`);
      if (!earlier || gone.has(earlier.id)) return true;
      answers[index] = { kind: isSameCall(earlier.body, entry) ? 'same' : 'conflict', id: fromColumn(earlier.id) };
      return false;
    });
  }
  return answers;
}

/** Records calls, and adds the new ones to the work that will publish them. */
export function* admitForDispatch(
  site: Site,
  entries: readonly Entry[],
  now: number,
  work: Work,
  exposed: Flag,
): Steps<Admission[]> {
  const answers = yield* admit(site, entries, now, exposed);
  for (const [at, { id, descriptor }] of entries.entries()) {
    if (answers[at]?.kind !== 'new') continue;
    if (descriptor?.key === undefined) work.ids.push(toColumn(id));
    else work.keys.push(toColumn(descriptor.key));
  }
  return answers;
}

/** Keeps calls from being withdrawn, and returns the ids of those for which it is too late. */
export function* expose(site: Site, ids: readonly string[]): Steps<Set<string>> {
  const rows = yield* lockRows(site, ids);
  const hidden = [...rows.values()].filter((row) => row.exposed === 0);
  yield* saveRows(
    site,
    hidden.map((row) => Object.assign(row, { exposed: 1 })),
  );
  return new Set(ids.filter((id) => !rows.has(id)));
}

/** Forgets calls that the broker surely did not take, unless someone has come to count on them. */
export function* withdraw(site: Site, ids: readonly string[]): Steps<boolean[]> {
  const { dialect, namespace } = site;
  const columns = ids.map(toColumn);
  const query = dialect.db
    .deleteFrom('callbus_calls')
    .where('namespace', '=', namespace)
    .where(dialect.among('id', JSON.stringify(columns)))
    .where('exposed', '=', 0)
    .returning('id');
  const gone = new Set((yield* run(site, query)).map(({ id }) => id));
  return columns.map((id) => gone.has(id));
}
