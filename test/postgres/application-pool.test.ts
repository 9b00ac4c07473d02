import { postgresTransaction } from 'callbus';
import { Kysely, PostgresDialect } from 'kysely';
import { expect, test } from 'vitest';
import { connected } from '../client/harness.js';
import { describeRabbit, query, waitFor } from '../support/index.js';
import { failureOf } from '../worker/harness.js';
import { Jobs, jobs, send } from '../worker/jobs.js';
import * as harness from './harness.js';

const { clientOf, describeOwnServer, expectWorkingBus, listenersOf, poolOf, resultsOf, schemasOf, working } = harness;

describeOwnServer("the application's", (site) => {
  /** `placeOf(pool)` gives the bus's options. */
  async function expectPoolIsShared(placeOf) {
    const url = await site.database();
    const pool = poolOf(url, { types: { getTypeParser: () => () => 1n } });
    const options = { ...placeOf(pool), schema: 'jobs' };
    const bus = await connected(options);
    const { worker } = await expectWorkingBus(bus, options, pool);
    await worker.stop();
    await bus.close();

    await waitFor(async () => pool.idleCount === pool.totalCount && (await listenersOf(url)).length === 0);
    expect((await pool.query('select 7 as n')).rows).toEqual([{ n: 1n }]);
    // No connection goes back with a setting of callbus's, or in a transaction.
    const clients = await Promise.all(Array.from({ length: pool.totalCount }, () => pool.connect()));
    const text = `select from pg_settings where source = 'session' union all select where now() <> statement_timestamp()`;
    const answers = await Promise.all(clients.map((client) => client.query(text).finally(() => client.release())));
    expect(answers.flatMap(({ rows }) => rows)).toEqual([]);
  }

  test('pool can be the broker, with its own type parsers, and outlives the bus', () =>
    expectPoolIsShared((broker) => ({ broker })));

  describeRabbit('pool beside RabbitMQ', (rabbit) => {
    test('can be the store, with its own type parsers, and outlives the bus', async () => {
      const place = await rabbit.fresh();
      await expectPoolIsShared((store) => ({ ...place, store }));
    });
  });

  test('transactions hold calls in a schema that is not on their search path', async () => {
    const broker = await site.database();
    await query(broker, 'create table effects (name text)');
    const [place, pool] = [{ broker, schema: 'jobs' }, poolOf(broker)];
    const own = postgresTransaction(pool);
    const { service } = jobs(
      async (name, { attempt }, scope) => {
        await (await scope.use(own)).query('insert into effects values ($1)', [name]);
        if (name === 'pg') scope.send(Jobs, (j) => j.run('child'), { id: 'child' });
        if (attempt === 1) throw new Error('The first attempt leaves nothing.');
      },
      { retry: { attempts: 2, delay: 1 } },
    );
    const bus = await connected(place);

    const client = await clientOf(broker);
    for (const [name, end] of Object.entries({ 'pg undone': 'rollback', pg: 'commit' })) {
      await client.query('begin');
      await send(bus, name, { transaction: client });
      await client.query('insert into effects values ($1)', [`sent ${name}`]);
      await client.query(end);
    }
    const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
    const undone = db.transaction().execute(async (transaction) => {
      await send(bus, 'kysely undone', { transaction });
      throw new Error('Changed my mind.');
    });
    await expect(undone).rejects.toThrow('Changed my mind.');
    await db.transaction().execute((transaction) => send(bus, 'kysely', { transaction, key: 'k' }));
    const elsewhere = db.withSchema('public');
    await elsewhere.transaction().execute((transaction) => send(bus, 'with schema', { transaction }));

    await working(place, service);
    await resultsOf(bus, ['pg', 'kysely', 'with schema']);
    await bus.result('child');
    const effects = await query(broker, 'select name from effects order by 1');
    expect(effects.map(({ name }) => name)).toEqual(['child', 'kysely', 'pg', 'sent pg', 'with schema']);
    for (const id of ['pg undone', 'kysely undone']) expect((await failureOf(bus.status(id))).code).toBe('not_found');
    expect(await schemasOf(broker)).toEqual(['jobs']);
  });
});
