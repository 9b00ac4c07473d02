import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, expect, test } from 'vitest';
import { describeRabbit, waitFor } from '../../support/index.js';
import { collect, message, NAME, NORMAL, numbers, opened, outcome, parkedIn, plain, texts } from './harness.js';

describeRabbit('the topology', (site) => {
  let place, ns, queue, operator;
  beforeEach(async () => {
    place = await site.fresh(NAME);
    ns = place.namespace;
    queue = `${ns}.${NAME}`;
    operator = await plain(place.broker);
  });
  const exists = async (name) => (await outcome((await plain(place.broker)).checkQueue(name))) === 'stored';

  test.each([
    ['queue', () => operator.deleteQueue(queue)],
    ['exchange', () => operator.deleteExchange(ns)],
    ['binding', () => operator.unbindQueue(queue, ns, NAME)],
  ])('is restored by the next publish when its %s is deleted', async (_, destroy) => {
    const transport = await opened(place);
    await transport.publish(message('first'));
    await operator.purgeQueue(queue);
    await destroy();
    await transport.publish(message('alone', { once: true }));
    await destroy();
    await operator.deleteQueue(queue);
    await Promise.all(numbers(50).map((n) => transport.publish(message(n, { id: 'shared' }))));
    expect(texts(await (await collect(transport)).until(50)).sort()).toEqual(numbers(50).sort());
  });

  test('takes calls from several producers that make its queues at the same moment', async () => {
    const producers = await Promise.all(numbers(4).map(() => opened(place)));
    const later = Date.now() + 3_600_000;
    const sends = producers.map(async (producer, n) => {
      await sleep(15 * n);
      return outcome(producer.publish(message(`${n}`, { notBefore: later })));
    });
    expect(await Promise.all(sends)).toEqual(producers.map(() => 'stored'));
  });

  test('is waited for while a queue refuses calls, but not for long', async () => {
    await operator.assertQueue(queue, { arguments: { 'x-max-length': 1, 'x-overflow': 'reject-publish' } });
    const transport = await opened({ ...place, sendTimeout: 1500 });
    await transport.publish(message('fills it'));
    const refusal = await transport.publish(message('refused')).catch((error) => error);
    expect(refusal.code).toBe('unavailable');
    expect(refusal.message).toContain('it is full, or has no leader');

    const waiting = transport.publish(message('waits', { once: true }));
    await sleep(100);
    expect((await operator.get(queue, { noAck: true })).content.toString()).toBe('fills it');
    await waiting;
    expect((await operator.get(queue, { noAck: true })).content.toString()).toBe('waits');
    expect(await operator.get(queue)).toBe(false);
  });

  test('is restored for a consumer that the broker cancels', async () => {
    const transport = await opened(place);
    const { until } = await collect(transport, { hold: true });
    await transport.publish(message('held'));
    const [held] = await until(1);
    await operator.deleteQueue(queue);
    await waitFor(() => held.lost && transport.health().ok);
    operator.publish(ns, NAME, Buffer.from('after'));
    expect(texts(await until(2))).toEqual(['held', 'after']);
    expect(transport.logged('consumer_lost')[0].msg).toContain('cancelled the consumer');
  });

  test('is restored for an idle consumer whose exchange is deleted', async () => {
    const { got } = await collect(await opened(place));
    await operator.deleteExchange(ns);
    await operator.assertExchange(ns, 'direct');
    await waitFor(() => operator.publish(ns, NAME, Buffer.from('probe')) && got.length > 0, { interval: 200 });
    expect(texts(got)[0]).toBe('probe');
  });

  test('has only the ladder levels that a delay needs, and restores them', async () => {
    const transport = await opened(place);
    const { until } = await collect(transport);
    expect(await exists(`${ns}:delay:0`)).toBe(false);
    const frozen = Date.now();
    const producer = await opened({ ...place, now: () => frozen });
    // 17 steps: 2 s at level 4, where the publisher enters, and then level 0, which it cannot see.
    const send = (text) => producer.publish(message(text, { notBefore: frozen + 2125 }));
    await send('one');
    await until(1);
    expect([await exists(`${ns}:delay:4`), await exists(`${ns}:delay:5`)]).toEqual([true, false]);
    await operator.deleteQueue(`${ns}:delay:0`);
    await send('two');
    await until(2);
    await operator.deleteQueue(`${ns}:delay:4`);
    await send('three');
    expect(texts(await until(3))).toEqual(['one', 'two', 'three']);
  });

  test('takes one call through the same ladder level 40 times', async () => {
    const frozen = Date.now();
    const transport = await opened({ ...place, now: () => frozen });
    const attempts = [];
    await transport.consume(NORMAL, 1, (delivery) => {
      const metadata = { attempts: attempts.push(delivery.metadata.attempts), crashes: 0 };
      void delivery.settle(
        metadata.attempts > 40 ? {} : { publish: [message('again', { metadata, notBefore: frozen + 1 })] },
      );
    });
    await transport.publish(message('again'));
    await waitFor(() => attempts.length > 40);
    expect(attempts.map(String)).toEqual(numbers(41));
  });

  test('with other arguments takes publishes, and refuses a consumer by name', async () => {
    await operator.assertQueue(queue, { durable: true, arguments: { 'x-queue-type': 'classic' } });
    const transport = await opened(place);
    await transport.publish(message('kept'));
    const error = await collect(transport).catch((thrown) => thrown);
    expect(error.code).toBe('conflict');
    expect(error.message).toMatch(new RegExp(`"${queue}" exists with another "x-[a-z-]+".*another namespace`));
    expect(transport.health()).toEqual({ ok: true });
    const asItIs = await opened({ ...place, declare: false });
    expect(texts(await (await collect(asItIs)).until(1))).toEqual(['kept']);
  });

  test('is never declared with declare: false, or for a named queue', async () => {
    const guest = await opened({ ...place, declare: false });
    const owner = await opened(place);
    const refusal = { code: 'not_found', message: expect.stringContaining(queue) };
    await expect(guest.publish(message('early'))).rejects.toMatchObject(refusal);
    await expect(collect(guest)).rejects.toMatchObject(refusal);
    await expect(collect(owner, { source: { queue } })).rejects.toMatchObject(refusal);
    expect([await exists(queue), await exists(`${ns}:dead`)]).toEqual([false, false]);
    await owner.publish(message('declares'));
    await guest.publish(message('follows'));
    expect(texts(await (await collect(guest)).until(2))).toEqual(['declares', 'follows']);
  });

  test('answers a plain amqplib client, and copies nothing foreign', async () => {
    const transport = await opened(place);
    const { until, consumer } = await collect(transport, { hold: true });
    const { queue: replyTo } = await operator.assertQueue('', { exclusive: true });
    const foreign = { replyTo, correlationId: 'theirs', expiration: 60_000, headers: { 'x-death': [] } };
    operator.publish(ns, NAME, Buffer.from('ask'), foreign);
    const [request] = await until(1);
    await consumer.pause();
    const replies = [{ to: request.replyTo, body: Buffer.from('answer') }];
    await request.settle({ publish: [message('copy')], replies });
    const reply = await waitFor(() => operator.get(replyTo));
    expect([reply.content.toString(), reply.properties.correlationId]).toEqual(['answer', 'theirs']);
    const { properties } = await waitFor(() => operator.get(queue));
    expect(properties).toMatchObject({ deliveryMode: 2, expiration: undefined, replyTo: undefined });
    expect(Object.keys(properties.headers).filter((name) => /callbus|death/.test(name))).toEqual([]);
  });

  test('keeps to the prefetch when it resumes with deliveries still held', async () => {
    const transport = await opened(place);
    await Promise.all(numbers(4).map((n) => transport.publish(message(n))));
    const { consumer, got, until } = await collect(transport, { prefetch: 2, hold: true });
    await until(2);
    await consumer.pause();
    await consumer.resume();
    await waitFor(async () => (await transport.stats(NAME)).waiting === 0);
    await consumer.flush();
    expect(got).toHaveLength(2);
    await got[0].settle({});
    expect(texts(await until(3))).toEqual(numbers(3));
  });

  test('parks what the broker dead-letters, with its reason and a stable id', async () => {
    const transport = await opened(place);
    await (await collect(transport)).consumer.close();
    await transport.publish(message(JSON.stringify({ id: 'poison', interface: NAME, method: 'run' })));
    await operator.consume(queue, (delivery) => operator.reject(delivery, true), { consumerTag: 'dying' });
    await waitFor(async () => (await transport.countParked()) === 1);
    await operator.cancel('dying');
    operator.publish(ns, NAME, Buffer.of(0xff), { expiration: 1, persistent: true });
    await waitFor(async () => (await transport.countParked()) === 2);
    const [crashed, expired] = await parkedIn(transport);
    expect(crashed).toMatchObject({ id: 'poison', interface: NAME, method: 'run', error: { code: 'crashed' } });
    expect(Math.abs(crashed.failedAt - Date.now())).toBeLessThan(120_000);
    expect(expired).toMatchObject({ interface: NAME, body: Buffer.of(0xff), error: { code: 'deadline_exceeded' } });
    expect(await parkedIn(transport, { id: expired.id })).toHaveLength(1);
  });

  test('keeps thousands of parked calls in order through partial, concurrent and taking scans', async () => {
    const [transport, other] = [await opened(place), await opened(place)];
    await collect(transport);
    const all = numbers(3000);
    for (const id of all) operator.publish(`${ns}:dead`, '', Buffer.from(JSON.stringify({ id })), { persistent: true });
    await operator.waitForConfirms();
    const ids = async (...args) => (await parkedIn(...args)).map(({ id }) => id);
    expect(await ids(transport, {}, 500)).toEqual(all.slice(0, 500));
    expect(await ids(other, {}, 5)).toEqual(all.slice(0, 5));
    expect(await ids(transport, { after: '1499' }, 5)).toEqual(all.slice(1500, 1505));
    expect(await Promise.all([ids(transport), ids(transport, {}, 1), ids(other)])).toEqual([all, ['0'], all]);
    const takes = [];
    for await (const entry of transport.scanParked({})) if (Number(entry.id) % 2) takes.push(entry.take());
    expect(await Promise.all(takes)).not.toContain(false);
    expect(await transport.countParked()).toBe(1500);
    expect(await ids(other)).toEqual(all.filter((id) => Number(id) % 2 === 0));
  });
});
