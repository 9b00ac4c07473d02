import { sql, type RawBuilder } from 'kysely';
import { calls } from '../calls/search.js';
import { parkedByInterface } from '../parked/queries.js';
import { run, type Site, type Steps } from '../sql/dialect.js';
import { fromColumn, type Status } from '../sql/tables.js';
import { liveReports, type Report } from '../workers.js';

/** Counting reads each call's row, so beyond this many the count is left unknown. */
const MOST_COUNTED = 20_000;

/** Numbers of calls, by the name of the interface as it was called. */
export type PerInterface = ReadonlyMap<string, number>;

/** What the ledger knows of the present. */
export interface Census {
  readonly reports: readonly Report[];
  readonly parked: PerInterface;
  readonly running: PerInterface | undefined;
  readonly delayed: PerInterface | undefined;
}

/** `withDelayed` is for a broker that cannot count its delayed calls. */
export function* takeCensus(site: Site, now: number, withDelayed: boolean): Steps<Census> {
  const reports = yield* liveReports(site);
  const alive = site.dialect.among('worker', JSON.stringify([...reports.keys()]));
  return {
    reports: [...reports.values()],
    parked: yield* parkedByInterface(site),
    running: yield* count(site, ['running'], alive),
    delayed: withDelayed ? yield* count(site, ['scheduled', 'retrying'], sql<boolean>`due_at > ${now}`) : undefined,
  };
}

function* count(site: Site, statuses: Status[], test: RawBuilder<boolean>): Steps<PerInterface | undefined> {
  const some = calls(site)
    .clearSelect()
    .select(['interface', 'worker', 'due_at'])
    .where('created_at', '<>', sql.lit(-1))
    .where('status', 'in', statuses)
    .limit(MOST_COUNTED + 1);
  const counts = site.dialect.db
    .selectFrom(some.as('calls'))
    .select(({ fn }) => ['interface', fn.countAll().as('seen'), fn.countAll().filterWhere(test).as('count')])
    .groupBy('interface');
  const rows = yield* run(site, counts);
  if (rows.reduce((sum, { seen }) => sum + Number(seen), 0) > MOST_COUNTED) return undefined;
  return new Map(rows.map((row) => [fromColumn(row.interface), Number(row.count)]));
}
