import { defineApp, postgresTransaction, startWorker } from 'callbus';
import pg from 'pg';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { collectingLogger, describePrivatePostgres, query, startPostgres, waitFor } from '../support/index.js';
import { Jobs, jobs, send } from '../worker/jobs.js';

/** A suite whose tests share one private server. `site.database()` gives the URL of a new database in it. */
export function describeOwnServer(name, suite) {
  describePrivatePostgres(name, () => {
    let count = 0;
    const site = {
      server: undefined,
      async database() {
        const database = `bus${++count}`;
        await query(site.server.url, `create database ${database}`);
        return changed(site.server.url, { pathname: `/${database}` });
      },
    };
    beforeAll(async () => {
      site.server = await startPostgres({ config: { fsync: 'off' } });
    });
    afterAll(() => site.server?.close());
    suite(site);
  });
}

export const changed = (url, parts) => Object.assign(new URL(url), parts).href;

/** A worker with a bus of its own, as in a process of its own. It ends with the test. */
export async function working(options, service) {
  const { logger, lines } = collectingLogger();
  const worker = await startWorker(defineApp({ services: [service] }), { logger, ...options });
  onTestFinished(() => worker.stop({ grace: 0 }));
  return { worker, logged: (event) => lines.filter((line) => line.event === event) };
}

export function poolOf(connectionString, options = {}) {
  const pool = new pg.Pool({ connectionString, ...options }).on('error', () => {});
  onTestFinished(() => pool.end());
  return pool;
}

export async function clientOf(url) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

export const request = (bus, name) => bus.client(Jobs).run(name);

export const resultsOf = (bus, ids) => Promise.all(ids.map((id) => bus.result(id, { timeout: '45s' })));

export const countOf = async (url, rows) => (await query(url, `select count(*)::int from ${rows}`))[0].count;

export const untilEmpty = (url, rows) =>
  waitFor(async () => (await countOf(url, rows)) === 0, { what: `no rows in ${rows}` });

/** The server processes of this database that listen for notifications. */
export async function listenersOf(url) {
  const text = `select pid from pg_stat_activity where datname = current_database() and query ilike 'listen %'`;
  return (await query(url, text)).map(({ pid }) => pid);
}

/** The schemas that hold tables of callbus. */
export async function schemasOf(url) {
  const rows = await query(url, `select distinct schemaname from pg_tables where tablename like 'callbus%'`);
  return rows.map(({ schemaname }) => schemaname);
}

/** Starts a worker, and takes `bus` through what writes to each table: requests, retries, keys, child calls, parking. */
export async function expectWorkingBus(bus, options, pool) {
  const transaction = postgresTransaction(pool);
  const { service, starts } = jobs(
    async (name, { attempt }, scope) => {
      await scope.use(transaction);
      if (name === 'parent') scope.send(Jobs, (j) => j.run('child'), { id: 'child' });
      if (name === 'parked' && starts.filter((start) => start.name === name).length <= 2) throw new Error('Twice.');
      if (name === 'first' && attempt === 1) throw new Error('Once.');
    },
    { retry: { attempts: 2, delay: 1 } },
  );
  const keyed = ['first', 'second', 'third'];
  for (const name of keyed) await send(bus, name, { key: 'k' });
  const running = await working(options, service);

  expect(await request(bus, 'asked')).toBe('asked');
  await Promise.all([send(bus, 'parent'), send(bus, 'parked'), send(bus, 'delayed', { delay: 20 })]);
  await waitFor(async () => (await bus.dead.count()) === 1);
  await bus.dead.replay('parked');
  await waitFor(async () => (await bus.status('parent')).status === 'succeeded');
  const ids = [...keyed, 'child', 'parked', 'delayed'];
  expect(await resultsOf(bus, ids)).toEqual(ids);
  expect(starts.map(({ name }) => name).filter((name) => keyed.includes(name))).toEqual(['first', ...keyed]);
  return running;
}
