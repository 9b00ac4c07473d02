import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { connect as connectTcp, createServer } from 'node:net';
import { join } from 'node:path';
import { defineApp, postgresTransaction, startWorker } from 'callbus';
import { Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { failureOf, serve } from '../worker/harness.js';
import { Jobs, jobs, names, parked, send, verdicts } from '../worker/jobs.js';
import { withPostgres } from '../worker/ledgers.js';
import { connected } from '../client/harness.js';
import * as support from '../support/index.js';

const { collectingLogger, describePostgres, describePrivatePostgres, query, tcpProxy, tempDir, waitFor } = support;
const site = withPostgres();

function poolOf(connectionString, options = {}) {
  const pool = new pg.Pool({ connectionString, ...options }).on('error', () => {});
  onTestFinished(() => pool.end());
  return pool;
}

async function inTransaction(store) {
  const client = await poolOf(store).connect();
  onTestFinished(() => client.release(true));
  await client.query('begin');
  return client;
}

describePostgres("the application's type parsers", () => {
  const everyType = { getTypeParser: () => () => 1n };

  test.each(['the process', 'a client'])('change nothing that callbus reads when they are set on %s', async (where) => {
    const { bus, place, start } = await serve(site, []);
    for (const type of where === 'the process' ? Object.values(pg.types.builtins) : []) {
      const parser = pg.types.getTypeParser(type);
      onTestFinished(() => pg.types.setTypeParser(type, parser));
      pg.types.setTypeParser(type, () => 1n);
    }
    const pool = poolOf(place.store, where === 'a client' ? { types: everyType } : {});
    const transaction = postgresTransaction(pool);
    const { service } = jobs(async (name, _call, scope) => {
      await scope.use(transaction);
      if (name !== 'child') scope.send(Jobs, (j) => j.run('child'), { id: `child of ${name}`, key: 'k' });
    });
    await start([service]);
    const client = await pool.connect();
    await client.query('begin');
    for (const id of ['pg', 'again'])
      await bus.send(Jobs, (j) => j.run('pg'), { id, idempotencyKey: 'i', transaction: client });
    await client.query('commit');
    client.release();
    const db = new Kysely({ dialect: new PostgresDialect({ pool: poolOf(place.store) }) });
    await db.transaction().execute((transaction) => send(bus, 'kysely', { transaction }));

    for (const id of ['pg', 'kysely', 'child of pg', 'child of kysely']) await bus.result(id, { timeout: '20s' });
    expect(await bus.status('pg')).toMatchObject({ status: 'succeeded', attempts: 1 });
  });
});

describePostgres('a change that the database keeps refusing', () => {
  test('parks its call, and holds up no other', async () => {
    const { bus, place, start } = await serve(site, []);
    await query(
      place.store,
      `alter table callbus_calls add check (not (id = 'no start' and status = 'running')),
         add check (not (id = 'no success' and status = 'succeeded')), add check (id <> 'no change' or status = 'queued')`,
    );
    const calls = await Promise.all(['no start', 'no success', 'no change', 'fine'].map((name) => send(bus, name)));
    const { service, starts } = jobs();
    await start([service]);
    expect(await calls[3].result()).toBe('fine');
    const all = Object.values(await parked(bus, 3)).map((call) => ({ ...call, id: call.descriptor.args[0] }));
    expect(verdicts(all)).toEqual({
      'no start': 'unavailable/0',
      'no change': 'unavailable/0',
      'no success': 'outcome_unknown/1',
    });
    expect(starts.map(({ name }) => name).sort()).toEqual(['fine', 'no success']);
  });
});

describePostgres('an open transaction that holds an idempotency key', () => {
  test('holds up only the sends and the child calls with that key', async () => {
    const spawning = (name, _call, scope) =>
      void (name === 'parent' && scope.send(Jobs, (j) => j.run('held'), { idempotencyKey: 'i' }));
    const { bus, place } = await serve(site, [jobs(spawning).service]);
    const client = await inTransaction(place.store);
    const sendHeld = (sender, options?) => sender.send(Jobs, (j) => j.run('held'), { idempotencyKey: 'i', ...options });
    const first = await sendHeld(bus, { transaction: client });

    let repeated;
    const repeat = sendHeld(bus).then((call) => (repeated = call));
    const [parent, ...others] = await Promise.all(['parent', ...names('other', 50)].map((name) => send(bus, name)));
    await Promise.all(others.map((call) => call.result({ timeout: '8s' })));
    const impatient = await connected({ ...place, sendTimeout: 200 });
    expect(await failureOf(sendHeld(impatient))).toMatchObject({
      code: 'unavailable',
      message: expect.stringContaining('open transaction'),
    });
    expect([repeated, (await parent.status()).status, bus.health().ok]).toEqual([undefined, 'running', true]);

    await client.query('commit');
    expect((await repeat).id).toBe(first.id);
    expect([await parent.result(), await first.result()]).toEqual(['parent', 'held']);
  });
});

describePostgres('a database that does not answer', () => {
  test('fails a send at its sendTimeout when packets are dropped, and is used again afterwards', async () => {
    const place = await site.fresh();
    const proxy = await tcpProxy(place.store);
    const bus = await connected({ ...place, store: proxy.url, sendTimeout: 1000 });
    proxy.blackHole();
    expect(await failureOf(send(bus, 'lost'))).toMatchObject({
      code: 'unavailable',
      message: expect.stringContaining('no answer in 1s'),
    });
    expect(proxy.swallowed).toBeGreaterThan(0);
    await proxy.restore();
    await waitFor(() => send(bus, 'later'));
    expect((await failureOf(bus.status('lost'))).code).toBe('not_found');
  });

  test('is left with no query of ours when its tables are locked, whether that reads or writes', async () => {
    const place = await site.fresh();
    const bus = await connected({ ...place, sendTimeout: 1000 });
    const client = await inTransaction(place.store);
    await client.query('lock table callbus_calls');
    const waiting = `select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`;
    const asks = [send(bus, 'a'), bus.status('a'), bus.cancel('a')].map(failureOf);
    await waitFor(async () => (await query(place.store, waiting)).length > 0);
    expect((await Promise.all(asks)).map(({ code }) => code)).toEqual(Array(3).fill('unavailable'));
    await waitFor(async () => (await query(place.store, waiting)).length === 0, { timeout: 5000 });
  });
});

describePostgres('a database that refuses writes', () => {
  test('is unhealthy, whatever can be read, until a write succeeds', async () => {
    const place = await site.fresh();
    await send(await connected(place), 'old');
    const setReadOnly = (on) =>
      query(
        `${place.store}?options=-c default_transaction_read_only=off`,
        `alter database "${new URL(place.store).pathname.slice(1)}" set default_transaction_read_only = ${on}`,
      );
    await setReadOnly(true);
    const bus = await connected({ ...place, sendTimeout: 100 });
    expect((await bus.status('old')).status).toBe('queued');
    expect(bus.health()).toEqual({ ok: false, reason: expect.stringContaining('read-only') });
    expect((await failureOf(send(bus, 'new'))).code).toBe('unavailable');
    await bus.status('old');
    expect(bus.health().ok).toBe(false);
    await setReadOnly(false);
    await waitFor(() => bus.health().ok);
  });
});

describePostgres('a pooler that is full', () => {
  test('is waited for', async () => {
    const place = await site.fresh();
    const target = new URL(place.store);
    const fields = 'SFATAL\0CXX000\0MMax client connections reached\0\0';
    const refusal = Buffer.concat([Buffer.from([0x45, 0, 0, 0, fields.length + 4]), Buffer.from(fields)]);
    let refused = 0;
    const pooler = createServer((client) => {
      client.on('error', () => {});
      if (refused >= 2)
        client.pipe(connectTcp(Number(target.port), target.hostname).on('error', () => {})).pipe(client);
      else client.once('data', () => client.end(refusal, () => refused++));
    });
    await once(pooler.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void pooler.close());
    const store = Object.assign(new URL(target), { hostname: '127.0.0.1', port: pooler.address().port }).href;
    const { bus } = await serve({ fresh: () => place }, [jobs().service], { store });
    expect([await (await send(bus, 'a')).result(), refused]).toEqual(['a', 2]);
  });
});

describePostgres('postgresTransaction', () => {
  test('syncs its commit where the default is not to', async () => {
    const { bus, place, start } = await serve(site, []);
    await query(
      place.store,
      `create table seen (setting text);
       create function note() returns trigger language plpgsql as
         $$ begin insert into seen values (current_setting('synchronous_commit')); return null; end $$;
       create constraint trigger at_commit after update on callbus_calls initially deferred
         for each row when (new.status = 'succeeded') execute function note()`,
    );
    const transaction = postgresTransaction(poolOf(place.store, { options: '-c synchronous_commit=off' }));
    await start([jobs((_name, _call, scope) => scope.use(transaction).then(() => undefined)).service]);
    await (await send(bus, 'pay')).result();
    expect(await query(place.store, 'select setting from seen')).toEqual([{ setting: 'on' }]);
  });
});

describePrivatePostgres("the store's address", () => {
  test('may be whatever node-postgres accepts, and a certificate that fails stops a worker at its start', async () => {
    const folder = tempDir();
    const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost';
    const subject = ['-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1'];
    execFileSync('openssl', [...request.split(' '), ...subject, '-keyout', key, '-out', cert], { stdio: 'pipe' });
    if (process.getuid() === 0) execFileSync('chown', ['postgres', key]);
    chmodSync(folder, 0o777);
    const config = { unix_socket_directories: folder, ssl: 'on', ssl_cert_file: cert, ssl_key_file: key };
    const server = await support.startPostgres({ config });
    onTestFinished(() => server.close());

    for (const store of [
      `postgres://postgres@/postgres?host=${folder}&port=${server.port}`,
      `postgresql://postgres@${encodeURIComponent(folder)}:${server.port}/postgres`,
      `socket:${folder}?db=postgres&user=postgres&port=${server.port}`,
      `${server.url}?sslmode=verify-full&sslrootcert=${cert}`,
    ]) {
      expect((await send(await connected({ broker: ':memory:', store }), 'a')).id).toBe('a');
    }
    const options = {
      broker: ':memory:',
      store: `${server.url}?sslmode=verify-full`,
      logger: collectingLogger().logger,
    };
    expect(await failureOf(startWorker(defineApp({ services: [jobs().service] }), options))).toMatchObject({
      code: 'unauthenticated',
      message: expect.stringContaining('sslrootcert'),
    });
  });
});
