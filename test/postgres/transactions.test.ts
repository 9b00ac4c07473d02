import { expect, onTestFinished, test } from 'vitest';
import { Blocked, ignoreRows } from '../../src/storage/database.js';
import { PostgresDatabase } from '../../src/storage/postgres/database.js';
import { describePgbouncer, query, startPgbouncer } from '../support/index.js';
import { failureOf } from '../worker/harness.js';
import { clientOf, describeOwnServer, poolOf } from './harness.js';

const SESSION = `
  select current_setting('enable_seqscan') as seqscan, current_setting('statement_timeout') as timeout,
    (select count(*)::int from pg_prepared_statements) as prepared`;
const UNTOUCHED = { seqscan: 'on', timeout: '0', prepared: 0 };

const awaited = (sql) => ({ sql, parameters: [], prepare: true });
const pipelined = (sql) => ({ ...awaited(sql), onRows: ignoreRows });

/** Gives a function that runs these queries as one transaction, and resolves to the rows of the last. */
function runnerOf(source) {
  const database = new PostgresDatabase(source, 'broker', {});
  onTestFinished(() => database.close());
  function* program(queries) {
    let rows;
    for (const one of queries) rows = yield one;
    return rows;
  }
  return (queries, access = 'durable', limits = {}) => database.run(() => program(queries), access, limits);
}

describeOwnServer('a transaction', (site) => {
  async function withTable() {
    const url = await site.database();
    await query(url, 'create table notes (id integer primary key); insert into notes values (1)');
    return url;
  }

  test.each([
    ['the commit', []],
    ['another query', [awaited('select 1')]],
  ])('is undone by a failure that it did not wait for, and names that one and not %s', async (_next, rest) => {
    const url = await withTable();
    const inserts = [2, 1, 3].map((id) => pipelined(`insert into notes values (${id})`));
    for (const run of [runnerOf(url), runnerOf(poolOf(url))]) {
      const error = await failureOf(run([...inserts, ...rest]));
      expect([error.code, error.message]).toEqual([undefined, expect.stringContaining('duplicate key')]);
      expect(await query(url, 'select id from notes')).toEqual([{ id: 1 }]);
    }
  });

  test('that the server rolled back at its commit is known not to be stored', async () => {
    const run = runnerOf(await withTable());
    const fullDisk = pipelined(`do $$ begin raise 'No space left' using errcode = '53100'; end $$`);
    expect((await failureOf(run([fullDisk]))).code).toBe('unavailable');
  });

  test('is blocked by a locked row that it did not wait for, and keeps its connection', async () => {
    const url = await withTable();
    const [run, holder] = [runnerOf(url), await clientOf(url)];
    const before = await run([awaited('select pg_backend_pid()')]);
    await holder.query('begin; delete from notes');
    expect(await failureOf(run([pipelined('delete from notes')], 'write', { lockTimeout: 1 }))).toBeInstanceOf(Blocked);
    expect(await run([awaited('select pg_backend_pid()')])).toEqual(before);
  });

  test('gives the rows that it did not wait for before it resolves, also in a read', async () => {
    const [run, seen] = [runnerOf(await withTable()), []];
    await run([{ ...awaited('select id from notes'), onRows: (rows) => seen.push(...rows) }], 'read');
    expect(seen).toEqual([{ id: 1 }]);
  });

  test('runs although a column was added since every connection prepared its statement', async () => {
    const url = await withTable();
    const [run, select] = [runnerOf(url), awaited('select * from notes')];
    await Promise.all(Array.from({ length: 6 }, () => run([awaited('select pg_sleep(0.1)'), select])));
    await query(url, 'alter table notes add column text text');
    expect(await run([select])).toEqual([{ id: 1, text: null }]);
  });

  test('prepares its statements on a connection that is its own', async () => {
    const run = runnerOf(await site.database());
    expect(await run([awaited(SESSION)])).toEqual([{ seqscan: 'off', timeout: '18s', prepared: 1 }]);
  });

  test("leaves nothing behind in a session of the application's pool", async () => {
    const pool = poolOf(await site.database(), { max: 1 });
    expect(await runnerOf(pool)([awaited(SESSION)])).toEqual([{ seqscan: 'off', timeout: '18s', prepared: 0 }]);
    expect((await pool.query(SESSION)).rows).toEqual([UNTOUCHED]);
  });

  describePgbouncer('behind PgBouncer', () => {
    test('leaves nothing behind in the session', async () => {
      const pooler = await startPgbouncer(await site.database());
      onTestFinished(() => pooler.close());
      const withPid = `${SESSION}, pg_backend_pid() as pid`;
      const [{ pid, ...inside }] = await runnerOf(pooler.url)([awaited(withPid)]);
      expect(inside).toEqual({ seqscan: 'off', timeout: '18s', prepared: 0 });
      expect(await query(pooler.url, withPid)).toEqual([{ ...UNTOUCHED, pid }]);
    });
  });
});
