import amqp from 'amqplib';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { describePostgresLedger } from '../ledger/harness.js';
import { describePostgres, describeRabbit, postgresSite, rabbitSite, spawnChild, waitFor } from '../support/index.js';
import { python } from '../support/pika.js';
import { serve } from '../worker/harness.js';
import { listener, Orders, placed, withQueues } from './harness.js';

async function channelTo({ broker }) {
  const connection = await amqp.connect(broker);
  onTestFinished(() => connection.close());
  return connection.createChannel();
}

/** The mailer's queue is made beforehand with room for one message, and its worker has come and gone. */
async function withFullQueue(site, heard) {
  const served = await serve(site, []);
  const [channel, queue] = [await channelTo(served.place), `${served.place.namespace}.events.Orders@mailer`];
  await (await served.start([listener('mailer', heard)])).stop();
  await channel.deleteQueue(queue);
  await channel.assertQueue(queue, { durable: true, arguments: { 'x-max-length': 1, 'x-overflow': 'reject-publish' } });
  await channel.bindQueue(queue, `${served.place.namespace}:events`, Orders.name);
  await served.start([listener('audit', heard)]);
  return { ...served, channel, queue };
}

function fromPython(site) {
  test.skipIf(!python)('one message from pika reaches every subscriber', async () => {
    const heard = [];
    const { place } = await serve(site, [listener('mailer', heard), listener('audit', heard)]);
    const program = `
import json, pika, sys
channel = pika.BlockingConnection(pika.URLParameters(sys.argv[1])).channel()
channel.confirm_delivery()
for event in [{"id": "e-1", "args": ["a"]}, {"args": ["b"]}]:
    body = json.dumps({"interface": "events.Orders", "method": "placed", **event})
    channel.basic_publish(sys.argv[2] + ":events", "events.Orders", body, pika.BasicProperties(delivery_mode=2))`;
    await spawnChild(python, ['-c', program, place.broker, place.namespace]).succeeded();
    await waitFor(() => heard.length === 4);
    expect(heard.sort()).toEqual(['audit a', 'audit b', 'mailer a', 'mailer b']);
  });
}

function inTransactions(site) {
  test('an event goes out if and only if the transaction commits', async () => {
    const heard = [];
    const { bus, place } = await serve(site, [listener('mailer', heard), listener('audit', heard)]);
    const client = new pg.Client(place.store ?? place.broker);
    await client.connect();
    onTestFinished(() => client.end());
    const ids = [];
    for (const end of ['rollback', 'commit']) {
      await client.query('begin');
      ids.push((await bus.publish(Orders, placed(end), { transaction: client })).id);
      await client.query(end);
    }
    await waitFor(() => heard.length === 2);
    expect(heard.sort()).toEqual(['audit commit', 'mailer commit']);
    await expect(bus.status(`${ids[0]}@mailer`)).rejects.toMatchObject({ code: 'not_found' });
  });

  test('an event that commits after its subscriber was removed waits for that subscriber to come back', async () => {
    const heard = [];
    const { bus, place, worker, start } = await serve(site, [listener('mailer', heard)]);
    await worker.stop();
    const client = new pg.Client(place.store ?? place.broker);
    await client.connect();
    onTestFinished(() => client.end());
    await client.query('begin');
    const { id } = await bus.publish(Orders, placed('late'), { transaction: client });
    await waitFor(() => bus.subscriptions.remove('mailer').catch(() => false));
    await client.query('commit');
    expect(await bus.subscriptions.list()).toEqual([]);
    expect(await bus.status(`${id}@mailer`)).toMatchObject({ status: 'queued' });
    await start();
    await waitFor(() => heard.length === 1);
  });
}

describeRabbit('events on RabbitMQ alone', () => {
  const site = withQueues(rabbitSite);
  fromPython(site);

  test("a publisher is told that one subscriber's queue is full, and the others have the event once", async () => {
    const heard = [];
    const { bus, start, channel, queue } = await withFullQueue(site, heard);
    await bus.publish(Orders, placed('a'));
    await expect(bus.publish(Orders, placed('b'))).rejects.toMatchObject({
      code: 'outcome_unknown',
      message: expect.stringContaining('is full'),
    });
    await channel.deleteQueue(queue);
    await start([listener('mailer', heard)]);
    await bus.publish(Orders, placed('c'));
    await waitFor(() => heard.length === 4);
    expect(heard.sort()).toEqual(['audit a', 'audit b', 'audit c', 'mailer c']);
  });

  test('a running subscriber whose queue is deleted subscribes again', async () => {
    const heard = [];
    const { bus, place } = await serve(site, [listener('mailer', heard)]);
    await (await channelTo(place)).deleteQueue(`${place.namespace}.events.Orders@mailer`);
    await waitFor(async () => (await bus.publish(Orders, placed('a')).catch(() => undefined), heard.length > 0));
    expect(heard[0]).toBe('mailer a');
  });
});

describePostgresLedger('events', (plain) => {
  const site = withQueues(plain);
  fromPython(site);
  inTransactions(site);

  test('a subscriber whose queue is full and then deleted gets every event, and the others get none twice', async () => {
    const heard = [];
    const { bus, start, channel, queue } = await withFullQueue(site, heard);
    for (const id of 'abcb') await bus.publish(Orders, placed(id), { idempotencyKey: id });
    await waitFor(() => heard.length === 3);
    expect((await channel.checkQueue(queue)).messageCount).toBe(1);
    await channel.deleteQueue(queue);
    await start([listener('mailer', heard)]);
    await waitFor(() => heard.length === 6, { timeout: 55_000 });
    expect(heard.sort()).toEqual(['audit', 'mailer'].flatMap((name) => [...'abc'].map((id) => `${name} ${id}`)));
  });
});

describePostgres('events on PostgreSQL alone', () => inTransactions(postgresSite));
