import { defineApp, implement, permanent, startWorker } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { describeEachSetUp, listener, Orders, placed } from '../events/harness.js';
import { collectingLogger, waitFor } from '../support/index.js';
import { embedded, expectProblem, serve } from './harness.js';

const PLACED = '/v1/events/events.Orders/placed';
const fail = () => {
  throw permanent(new Error('No.'));
};

async function start(bus, ...services) {
  const worker = await startWorker(defineApp({ services }), { bus, logger: collectingLogger().logger });
  onTestFinished(() => worker.stop());
  return worker;
}

describeEachSetUp('events over HTTP', (site) => {
  test('publishes to every subscriber, shows the backlog of one that has gone, and removes it', async () => {
    const { bus, server, get, post, send } = await serve(site, { contracts: [Orders] });
    const heard = [];
    await start(bus, listener('mailer', heard));
    await (await start(bus, listener('audit', heard))).stop();
    expect(await post(PLACED, { order: 'a' })).toMatchObject({ status: 202, json: { id: expect.any(String) } });
    const descriptor = { id: 'e-2', interface: Orders.name, method: 'placed', args: ['b'] };
    expect((await post('/v1/events', descriptor)).json).toEqual({ id: 'e-2' });
    await expect.poll(() => heard.toSorted(), { timeout: 20_000 }).toEqual(['mailer a', 'mailer b']);

    const audit = { name: 'audit', interface: Orders.name, methods: ['placed'], waiting: 2, consumers: 0 };
    await expect
      .poll(async () => (await get('/v1/subscriptions')).json, { timeout: 20_000 })
      .toEqual([audit, { ...audit, name: 'mailer', waiting: 0, consumers: 1 }]);
    expect((await get('/v1/overview')).json.services).toMatchObject([
      { name: Orders.name, waiting: 0 },
      { name: 'events.Orders@audit', subscriber: 'audit', waiting: 2, consumers: 0 },
      { name: 'events.Orders@mailer', consumers: 1 },
    ]);
    const metrics = () => expect.poll(async () => (await fetch(`${server.url}/metrics`)).text(), { timeout: 20_000 });
    for (const line of [
      'events_published_total{interface="events.Orders",method="placed"} 2',
      'calls_handled_total{interface="events.Orders",method="placed",subscriber="mailer",outcome="succeeded"} 2',
      'attempt_duration_seconds_count{interface="events.Orders",method="placed",subscriber="mailer"} 2',
      'queue_depth{interface="events.Orders",subscriber="audit",state="waiting"} 2',
      'queue_depth{interface="events.Orders",state="waiting"} 0',
    ])
      await metrics().toContain(line);

    expectProblem(await send('DELETE', '/v1/subscriptions/mailer'), 409, 'conflict');
    expectProblem(await send('DELETE', '/v1/subscriptions/audit?interfac=x'), 400, 'invalid_descriptor');
    expectProblem(await send('DELETE', '/v1/subscriptions/audit?interface=x.Y'), 404, 'not_found');
    expectProblem(await send('DELETE', '/v1/subscriptions/a%20b'), 400, 'invalid_descriptor');
    expect((await send('DELETE', '/v1/subscriptions/audit')).json).toEqual({ name: 'audit', removed: true });
    expect((await get('/v1/overview')).json.services).toHaveLength(2);
  });

  test("groups parked calls by subscriber, and a service's group leaves its subscribers' alone", async () => {
    const { bus, get, post } = await serve(site, { contracts: [Orders] });
    const service = implement(Orders, { placed: fail, shipped: fail, total: fail });
    await start(bus, service, listener('mailer', [], fail), listener('audit', [], fail));
    const { id } = await bus.publish(Orders, placed('a'));
    await bus.send(Orders, placed('b'));
    await waitFor(async () => (await bus.dead.count()) === 3);
    const path = `/v1/dead/${encodeURIComponent(`${id}@mailer`)}`;
    expect((await get(path)).json).toMatchObject({
      interface: Orders.name,
      subscriber: 'mailer',
      args: { order: 'a' },
    });

    const { groups } = (await get('/v1/dead/groups')).json;
    groups.sort((a, b) => a.filter.subscriber.localeCompare(b.filter.subscriber));
    expect(groups.map((group) => [group.interface, group.subscriber])).toEqual(
      [undefined, 'audit', 'mailer'].map((name) => [Orders.name, name]),
    );
    for (const { filter } of groups) {
      expect((await get(`/v1/dead?${new URLSearchParams(filter)}`)).json).toHaveLength(1);
      expect((await post('/v1/dead/discard', { filter })).json).toEqual({ discarded: 1 });
    }
  });
});

test('an event needs its scope, valid arguments and a method with no result, and is stored once for a key', async () => {
  const tokens = 'web:w3b:events.Orders.placed+events.Orders.total';
  const web = { authorization: 'Bearer w3b' };
  const { bus, get, post, send } = await serve(embedded, { contracts: [Orders], tokens });
  const senders = [];
  await start(
    bus,
    listener('mailer', [], (_order, call) => senders.push(call.principal)),
  );
  expectProblem(await post('/v1/events/events.Orders/shipped', ['a'], web), 403, 'forbidden');
  expectProblem(
    await post('/v1/events', { interface: Orders.name, method: 'shipped', args: ['a'] }, web),
    403,
    'forbidden',
  );
  expectProblem(
    await post('/v1/events/events.Orders/total', ['a'], web),
    400,
    'invalid_descriptor',
    'returns a result',
  );
  expectProblem(await post(PLACED, [1], web), 422, 'invalid_arguments');
  expectProblem(await post('/v1/events', [], web), 400, 'invalid_descriptor');
  expectProblem(await get('/v1/subscriptions', web), 403, 'forbidden');
  expectProblem(await send('DELETE', '/v1/subscriptions/mailer', undefined, web), 403, 'forbidden');

  const keyed = { ...web, 'idempotency-key': 'k' };
  const { id } = (await post(PLACED, ['a'], keyed)).json;
  expect((await post(PLACED, ['a'], keyed)).json).toEqual({ id });
  expectProblem(await post(PLACED, ['b'], keyed), 409, 'conflict');
  await bus.result(`${id}@mailer`);
  expect((await get(`/v1/calls/${id}@mailer`, web)).json).toMatchObject({ subscriber: 'mailer', args: { order: 'a' } });
  expect(senders).toEqual(['web']);

  const { paths } = (await get('/openapi.json', web)).json;
  expect(Object.keys(paths).filter((path) => path.startsWith('/v1/events/events.'))).toEqual([PLACED]);
  const channel = (await get('/asyncapi.json', web)).json.channels['events.events.Orders'];
  expect(channel).toMatchObject({ address: Orders.name, bindings: { amqp: { exchange: { name: 'web:events' } } } });
  expect(Object.values(channel.messages).map(({ name }) => name)).toEqual(['events.Orders.placed']);
});

test('pauses a subscriber by its name or its address, and searches by its address', async () => {
  const { bus, get, post, send } = await serve(embedded, { contracts: [Orders] });
  const heard = [];
  await start(bus, listener('mailer', heard), listener('audit', heard));
  expectProblem(await send('PUT', '/v1/paused/mailr'), 404, 'unknown_interface', '"mailer"');
  for (const [pause, resume] of [
    ['mailer', 'events.Orders@mailer'],
    ['events.Orders@mailer', 'mailer'],
  ]) {
    expect((await send('PUT', `/v1/paused/${pause}`)).json).toEqual({ name: pause, paused: true });
    expect((await get('/v1/paused')).json).toMatchObject([{ name: 'events.Orders@mailer' }]);
    const { id } = (await post(PLACED, [pause])).json;
    await bus.result(`${id}@audit`);
    const { calls } = (await get('/v1/calls?interface=events.Orders@mailer&status=queued')).json;
    expect(calls).toMatchObject([{ id: `${id}@mailer`, interface: Orders.name, subscriber: 'mailer' }]);
    await send('DELETE', `/v1/paused/${resume}`);
    await bus.result(`${id}@mailer`);
  }
  const succeeded = async () =>
    (await get('/v1/activity?interface=events.Orders@mailer')).json.buckets.reduce(
      (sum, one) => sum + one.succeeded,
      0,
    );
  await expect.poll(succeeded, { timeout: 20_000 }).toBe(2);
});
