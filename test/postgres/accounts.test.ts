import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'callbus';
import { expect, test } from 'vitest';
import { connected } from '../client/harness.js';
import { query, waitFor } from '../support/index.js';
import { failureOf } from '../worker/harness.js';
import { jobs } from '../worker/jobs.js';
import { changed, describeOwnServer, expectWorkingBus, poolOf, schemasOf, working } from './harness.js';

/** Both a producer and a worker are refused at their start, and neither waits. */
async function expectRefused(options, expected) {
  for (const start of [() => connected(options), () => working(options, jobs().service)]) {
    const error = await failureOf(start());
    expect(error).toMatchObject(expected);
    expect(error.message).not.toContain('hunter2');
  }
}

const naming = (code, words) => ({ code, message: expect.stringContaining(words) });

describeOwnServer('an account', (site) => {
  async function account(username) {
    const admin = await site.database();
    await query(admin, `create role ${username} login password 'right'; revoke create on schema public from public`);
    return { admin, broker: changed(admin, { username }) };
  }

  test('that owns one schema and is no superuser runs the bus there', async () => {
    const { admin, broker } = await account('owner');
    await query(admin, 'create schema jobs authorization owner');
    const options = { broker, schema: 'jobs' };
    await expectWorkingBus(await connected(options), options, poolOf(broker));
    expect(await schemasOf(admin)).toEqual(['jobs']);
  });

  test('that may only read and write rows runs the bus once the tables are there', async () => {
    const { admin, broker } = await account('writer');
    const options = { broker, schema: 'jobs', migrate: false };
    await expectRefused(options, naming('not_found', 'callbus migrate'));
    await expectRefused({ ...options, migrate: true }, naming('forbidden', 'callbus migrate'));
    await expectRefused({ ...options, broker: ':memory:', store: broker }, naming('not_found', 'callbus migrate'));
    expect(await schemasOf(admin)).toEqual([]);

    await (await connected({ broker: admin, schema: 'jobs' })).close();
    await expectRefused(options, naming('forbidden', 'permission denied'));
    await query(
      admin,
      `grant usage on schema jobs to writer; grant usage on all sequences in schema jobs to writer;
       grant select, insert, update, delete on all tables in schema jobs to writer`,
    );
    await expectWorkingBus(await connected(options), options, poolOf(broker));
  });

  test('with a wrong password or none is refused, and the password is not shown', async () => {
    const { admin, broker } = await account('guarded');
    const [{ hba_file: file }] = await query(admin, 'show hba_file');
    writeFileSync(file, `host all guarded 127.0.0.1/32 scram-sha-256\n${readFileSync(file, 'utf8')}`);
    await query(admin, 'select pg_reload_conf()');
    const wrong = changed(broker, { password: 'hunter2' });
    await waitFor(() => failureOf(query(wrong, 'select 1')));
    await expectRefused({ broker: wrong }, naming('unauthenticated', 'guarded'));
    await expectRefused({ broker }, naming('unauthenticated', 'password'));
  });

  test('is told of a database that does not exist', async () => {
    const broker = changed(site.server.url, { pathname: '/missing', password: 'hunter2' });
    await expectRefused({ broker }, naming('not_found', '/missing'));
  });

  test('is told of a search path that has no schema to put tables in', async () => {
    const broker = changed(await site.database(), { search: '?options=-csearch_path=missing' });
    await expectRefused({ broker }, naming('not_found', 'CALLBUS_SCHEMA'));
  });

  test.each(['', 'Jobs', '1st', 'pg_jobs', 'a"; drop table x', 'a'.repeat(64)])(
    'may not name its schema %j',
    async (schema) => {
      const error = await failureOf(connect({ broker: site.server.url, schema }));
      expect(error).toMatchObject({ name: 'TypeError', message: expect.stringContaining('CALLBUS_SCHEMA') });
    },
  );
});
