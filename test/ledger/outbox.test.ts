import { Kysely, CamelCasePlugin, PostgresDialect } from 'kysely';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { failureOf } from '../worker/harness.js';
import { connected } from '../client/harness.js';
import { freshDatabase } from '../support/index.js';
import { describePostgresLedger, ring, sqlIn, Till, till } from './harness.js';

/** A user's own pool, one client of it, and Kysely over it. */
async function userOf(connectionString) {
  const pool = new pg.Pool({ connectionString }).on('error', () => undefined);
  const client = await pool.connect();
  onTestFinished(async () => {
    client.release();
    await pool.end();
  });
  return { pool, client, db: new Kysely({ dialect: new PostgresDialect({ pool }), plugins: [new CamelCasePlugin()] }) };
}

describePostgresLedger("a send in the user's transaction", (site) => {
  test('goes out if and only if a pg client commits, also when its bus is gone by then', async () => {
    const { bus, place, ran, flush } = await till(site);
    const { client } = await userOf(place.store);
    const sender = await connected(place);
    const send = (id, options) => sender.send(Till, ring(id), { id, transaction: client, ...options });

    await client.query('begin');
    await send('rolled back', { idempotencyKey: 'i', key: 'k' });
    await client.query('rollback');

    await client.query('begin');
    await send('first', { idempotencyKey: 'i', key: 'k' });
    await client.query('savepoint mine');
    await send('undone');
    await client.query('rollback to mine');
    await Promise.all([send('second', { key: 'k' }), send('plain')]);
    expect((await sender.send(Till, ring('first'), { idempotencyKey: 'i', transaction: client })).id).toBe('first');
    expect((await failureOf(send('other', { idempotencyKey: 'i' }))).code).toBe('conflict');
    await sender.close();
    await flush();
    expect(ran).toEqual([]);
    expect((await client.query('commit')).command).toBe('COMMIT');

    await Promise.all(['second', 'plain'].map((id) => bus.result(id)));
    expect(ran.filter((text) => text !== 'plain')).toEqual(['first', 'second']);
    for (const id of ['rolled back', 'undone']) expect((await failureOf(bus.status(id))).code).toBe('not_found');
  });

  test('goes out if and only if a Kysely transaction commits', async () => {
    const { bus, place, ran } = await till(site);
    const { db } = await userOf(place.store);
    const failing = db.transaction().execute(async (transaction) => {
      await bus.send(Till, ring('no'), { transaction, id: 'no' });
      throw new Error('Changed my mind.');
    });
    await expect(failing).rejects.toThrow('Changed my mind.');
    const call = await db.transaction().execute((transaction) => bus.send(Till, ring('yes'), { transaction }));
    expect(await call.result()).toBe('yes');
    expect(ran).toEqual(['yes']);
    expect((await failureOf(bus.status('no'))).code).toBe('not_found');
  });

  test('is refused, with nothing recorded, where no transaction of that database would hold it', async () => {
    const { bus, place } = await till(site, { idle: true });
    const { pool, client, db } = await userOf(place.store);
    const refusal = (transaction, sender = bus) => failureOf(sender.send(Till, ring('no'), { transaction }));
    for (const [transaction, words] of [
      [pool, 'a pool'],
      [db, 'a Kysely instance'],
      [client, 'Run BEGIN'],
      [{}, 'something else'],
      [null, 'no object'],
      ['tx', 'no object'],
    ]) {
      expect(await refusal(transaction)).toMatchObject({
        code: 'invalid_descriptor',
        message: expect.stringContaining(words),
      });
    }

    const store = await freshDatabase();
    const { client: stranger } = await userOf(store);
    const wrong = { code: 'needs_store', message: expect.stringContaining("not in this transaction's database") };
    await stranger.query('begin');
    expect(await refusal(stranger)).toMatchObject(wrong);
    await connected({ broker: ':memory:', store });
    expect(await refusal(stranger)).toMatchObject(wrong);
    expect(await refusal(stranger, await connected({ broker: ':memory:' }))).toMatchObject(wrong);
    expect((await stranger.query('commit')).command).toBe('COMMIT');
    for (const one of [place, { store }]) expect(await sqlIn(one, 'select id from callbus_calls')).toEqual([]);
  });
});
