import { sql, type RawBuilder } from 'kysely';
import type { QueryProgram } from '../../storage/database.js';
import { parkedByInterface } from '../parked/queries.js';
import { fromColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { selectCalls } from '../sql/rows.js';
import { runQuery } from '../sql/statement.js';
import type { Status } from '../status.js';
import { readLiveWorkers, type WorkerReport } from '../workers.js';

/** Counting reads each call's row, so beyond this many the count is left unknown. */
const MAX_COUNTED = 20_000;

/** Numbers of calls, by the name of the interface as it was called. */
export type PerInterface = ReadonlyMap<string, number>;

/** What the ledger knows of the present. */
export interface LedgerStats {
  readonly reports: readonly WorkerReport[];
  readonly parked: PerInterface;
  readonly running: PerInterface | undefined;
  /** The workflows that no worker holds. Their status is `running`, but they are not counted as such. */
  readonly suspended: PerInterface | undefined;
  readonly delayed: PerInterface | undefined;
}

/** `withDelayed` is for a broker that cannot count its delayed calls. */
export function* readStats(context: QueryContext, now: number, withDelayed: boolean): QueryProgram<LedgerStats> {
  const reports = yield* readLiveWorkers(context);
  const alive = context.dialect.among('worker', JSON.stringify([...reports.keys()]));
  return {
    reports: [...reports.values()],
    parked: yield* parkedByInterface(context),
    running: yield* count(context, ['running'], alive),
    suspended: yield* count(context, ['running'], sql<boolean>`worker is null`),
    delayed: withDelayed ? yield* count(context, ['scheduled', 'retrying'], sql<boolean>`due_at > ${now}`) : undefined,
  };
}

function* count(
  context: QueryContext,
  statuses: Status[],
  test: RawBuilder<boolean>,
): QueryProgram<PerInterface | undefined> {
  const some = selectCalls(context)
    .clearSelect()
    .select(['interface', 'worker', 'due_at'])
    .where('created_at', '<>', sql.lit(-1))
    .where('status', 'in', statuses)
    .limit(MAX_COUNTED + 1);
  const counts = context.dialect.db
    .selectFrom(some.as('calls'))
    .select(({ fn }) => ['interface', fn.countAll().as('seen'), fn.countAll().filterWhere(test).as('count')])
    .groupBy('interface');
  const rows = yield* runQuery(context, counts);
  if (rows.reduce((sum, { seen }) => sum + Number(seen), 0) > MAX_COUNTED) return undefined;
  return new Map(rows.map((row) => [fromColumn(row.interface), Number(row.count)]));
}
