import { expect, test } from 'vitest';
import { connected } from '../client/harness.js';
import { describeRabbit, query, spawnCli } from '../support/index.js';
import { send } from '../worker/jobs.js';
import { countOf, describeOwnServer, expectWorkingBus, poolOf, schemasOf } from './harness.js';

function migrate({ broker, store, schema }, ...flags) {
  const env = { CALLBUS_BROKER: broker, CALLBUS_STORE: store, CALLBUS_SCHEMA: schema };
  return spawnCli(['migrate', ...flags], { env }).succeeded();
}

/** Applies what `--print` writes with a plain client, and runs a bus that may not migrate. */
async function expectPrintedSqlWorks(url, place) {
  const script = await migrate(place, '--print');
  expect(await schemasOf(url)).toEqual([]);
  await query(url, script);
  expect(await schemasOf(url)).toEqual([place.schema ?? 'public']);
  const options = { ...place, migrate: false };
  await expectWorkingBus(await connected(options), options, poolOf(url));
}

describeOwnServer('callbus migrate', (site) => {
  test('creates the tables, and a second run leaves them and their calls alone', async () => {
    const place = { broker: await site.database(), schema: 'jobs' };
    await migrate(place);
    await send(await connected({ ...place, migrate: false }), 'kept');
    const [, script] = await Promise.all([migrate(place), migrate(place, '--print')]);
    expect(script).toMatch(/^--.*\n$/);
    for (const table of ['messages', 'calls']) expect(await countOf(place.broker, `jobs.callbus_${table}`)).toBe(1);
  });

  test.each([undefined, 'jobs'])('--print writes SQL that gives a working bus, with the schema %s', async (schema) => {
    const broker = await site.database();
    await expectPrintedSqlWorks(broker, { broker, schema });
  });

  describeRabbit('for the ledger beside RabbitMQ', (rabbit) => {
    test.each([undefined, 'jobs'])('--print writes no queues, with the schema %s', async (schema) => {
      const store = await site.database();
      await expectPrintedSqlWorks(store, { ...(await rabbit.fresh()), store, schema });
      expect(await countOf(store, `pg_tables where tablename = 'callbus_messages'`)).toBe(0);
    });
  });
});
