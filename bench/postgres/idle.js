import { setTimeout as sleep } from 'node:timers/promises';
import { query } from '../../test/support/postgres-server.js';
import { withCrew } from '../crew.js';

const SETTLE_MS = 2000;
const WATCH_MS = 8000;

/** A query is any statement but those that begin, configure and end a transaction. */
const COUNTS = `
  select sum(calls)::float8 as statements,
    coalesce(sum(calls) filter (where query ~* '^\\s*begin'), 0)::float8 as transactions,
    coalesce(sum(calls) filter (where query !~* '^\\s*(begin|commit|set |select set_config)'), 0)::float8 as queries
  from pg_stat_statements
  where dbid = (select oid from pg_database where datname = current_database()) and query !~ 'pg_stat_statements'`;

/** What a worker with nothing to do asks of the database each second, as the server counts it. */
export function countIdleQueries(servers, job) {
  return withCrew(servers, { ...job, total: 0 }, async (crew, { store }) => {
    await query(store, 'create extension pg_stat_statements');
    await crew.startWorkers();
    await sleep(SETTLE_MS);
    const [[before], start] = [await query(store, COUNTS), performance.now()];
    await sleep(Math.max(WATCH_MS * job.scale, SETTLE_MS));
    const [[after], seconds] = [await query(store, COUNTS), (performance.now() - start) / 1000];
    await crew.closeAndCheck();
    return Object.fromEntries(Object.keys(after).map((name) => [name, (after[name] - before[name]) / seconds]));
  });
}
