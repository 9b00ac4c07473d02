import { expect, onTestFinished, test } from 'vitest';
import { connected } from '../client/harness.js';
import { query, startPostgres, tcpProxy, waitFor } from '../support/index.js';
import { failureOf, latch } from '../worker/harness.js';
import { jobs, send } from '../worker/jobs.js';
import { countOf, describeOwnServer, listenersOf, request, resultsOf, untilEmpty, working } from './harness.js';

const FILL_DISK = `
  create function full_disk() returns trigger language plpgsql as
    $$ begin raise 'No space left on device' using errcode = '53100'; end $$;
  do $$ declare name text; begin
    for name in select tablename from pg_tables where tablename like 'callbus%' loop
      execute format('create trigger full_disk before insert or update or delete on %I execute function full_disk()', name);
      commit;
    end loop;
  end $$`;

/** A call that ends during the outage, one that waits for its key, and one that waits for room. */
async function busy(direct) {
  const proxy = await tcpProxy(direct);
  const gate = latch();
  const { service, starts, started } = jobs(() => gate.opened, { concurrency: 1 });
  const { worker } = await working({ broker: proxy.url }, service);
  const bus = await connected({ broker: proxy.url, sendTimeout: 500 });
  // On a busy machine even a healthy database can miss so short a timeout. A call's id makes its repeat harmless.
  const sendSurely = (name, options) => waitFor(() => send(bus, name, options));
  await sendSurely('running', { key: 'k' });
  await started('running');
  await sendSurely('keyed', { key: 'k' });
  await sendSurely('queued');

  return {
    proxy,
    async expectOutage(words) {
      gate.open();
      const named = { code: 'unavailable', message: expect.stringMatching(words) };
      expect(await failureOf(send(bus, 'refused'))).toMatchObject(named);
      expect(bus.health()).toEqual({ ok: false, reason: expect.stringContaining(`127.0.0.1:${proxy.port}`) });
      await waitFor(() => !worker.health().ok);
    },
    async expectRecovery(url = direct) {
      await sendSurely('later');
      const [ids, reader] = [['keyed', 'later', 'queued', 'running'], await connected({ broker: url })];
      expect(await resultsOf(reader, ids)).toEqual(ids);
      await untilEmpty(url, 'callbus_messages');
      expect(starts.map(({ id }) => id).sort()).toEqual(ids);
      expect((await failureOf(reader.status('refused'))).code).toBe('not_found');
      expect(await request(reader, 'asked')).toBe('asked');
      await waitFor(() => bus.health().ok && worker.health().ok);
    },
  };
}

describeOwnServer('a send gets a named error, nothing is lost, and work resumes when the database', (site) => {
  test.each([
    ['is stopped', 'stop'],
    ['is killed', 'kill'],
  ])('%s', async (_how, end) => {
    const { expectOutage, expectRecovery } = await busy(await site.database());
    await site.server[end]();
    await expectOutage(/is away/).finally(() => site.server.start());
    await expectRecovery();
  });

  test('is behind a network that drops packets', async () => {
    const { proxy, expectOutage, expectRecovery } = await busy(await site.database());
    proxy.blackHole();
    await expectOutage(/no answer/);
    expect(proxy.swallowed).toBeGreaterThan(0);
    await proxy.restore();
    // Left half-open, each pooled connection would first have to miss its deadline, which takes some twenty seconds.
    proxy.cut();
    await expectRecovery();
  });

  test('is read-only', async () => {
    const url = await site.database();
    const { expectOutage, expectRecovery } = await busy(url);
    async function setReadOnly(value) {
      await query(url, `alter system set default_transaction_read_only = ${value}`);
      await query(url, 'select pg_reload_conf()');
      await waitFor(async () => (await query(url, 'show transaction_read_only'))[0].transaction_read_only === value);
    }
    await setReadOnly('on');
    await expectOutage(/read-only/).finally(() => setReadOnly('off'));
    await expectRecovery();
  });

  test('is full', async () => {
    const url = await site.database();
    const { expectOutage, expectRecovery } = await busy(url);
    for (const statement of FILL_DISK.split(/(?=do \$\$)/)) await query(url, statement);
    await expectOutage(/No space left/);
    // Dropping the triggers would lock every table at once, and could deadlock with the worker.
    await query(
      url,
      `create or replace function full_disk() returns trigger language plpgsql as 'begin return null; end'`,
    );
    await expectRecovery();
  });

  test('fails over to a standby', async () => {
    const primary = await startPostgres({ config: { fsync: 'off' } });
    onTestFinished(() => primary.close());
    const standby = await startPostgres({ config: { fsync: 'off' }, standbyOf: primary.url });
    onTestFinished(() => standby.close());
    const { proxy, expectOutage, expectRecovery } = await busy(primary.url);
    await waitFor(async () => (await countOf(standby.url, 'callbus_calls')) === 3);

    await primary.kill();
    proxy.redirect(standby.port);
    await expectOutage(/read-only|recovery/);
    await query(standby.url, 'select pg_promote()');
    await waitFor(async () => (await listenersOf(standby.url)).length === 1);
    await expectRecovery(standby.url);
  });
});
