import { contract, currentCall, defineApp, implement, method, param, startWorker, t } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { startHttp } from '../../src/http/server.js';
import { describeEachLedger } from '../ledger/harness.js';
import { collectingLogger, waitFor } from '../support/index.js';
import { latch } from '../worker/harness.js';
import { charge, client, embedded, expectProblem, serve, Till, WAIT, withoutLedger } from './harness.js';

const TOKENS = 'ops:0ps:admin,web:w3b:web.*';
const [ops, web] = [{ authorization: 'Bearer 0ps' }, { authorization: 'Bearer w3b' }];
const INSTANT = expect.stringMatching(/^\d{4}-.*Z$/);
const { logger } = collectingLogger();

const overviewOf = (get, name = Till.name) =>
  expect.poll(async () => (await get('/v1/overview')).json.services.find((one) => one.name === name), {
    timeout: 20_000,
  });

async function start(bus, service) {
  const worker = await startWorker(defineApp({ services: [service] }), { bus, logger });
  onTestFinished(() => worker.stop());
}

describeEachLedger('control over HTTP', (site) => {
  test('pauses a service by any of its names, shows that, and resumes it', async () => {
    const { bus, server, get, post, send, work, charged, lines } = await serve(site);
    const metrics = async () => (await fetch(`${server.url}/metrics`)).text();
    await work();
    expect((await send('PUT', '/v1/paused/old.Till')).json).toEqual({ name: Till.name, paused: true });
    const { id } = (await post('/v1/calls', charge('held'))).json;
    expect((await get('/v1/paused')).json).toEqual([{ name: Till.name, since: INSTANT }]);
    await overviewOf(get).toMatchObject({ waiting: 1, running: 0, pausedSince: INSTANT });
    expect(await metrics()).toContain('callbus_paused{interface="web.Till"} 1');
    expect(await metrics()).toContain('callbus_paused{interface="web.Idle"} 0');
    expect(charged).toEqual([]);

    await bus.pause('old.Till');
    expect((await send('DELETE', '/v1/paused/web.Till')).json).toEqual({ name: Till.name, paused: false });
    await bus.result(id);
    expect((await get('/v1/paused')).json).toEqual([]);
    await overviewOf(get).not.toHaveProperty('pausedSince');
    const changes = lines.filter(({ event }) => event === 'control_changed');
    expect(changes.map(({ action }) => action)).toEqual(['pause', 'resume']);
  });

  test('runs a delayed call now, and then no longer counts it as delayed', async () => {
    const { bus, server, get, post, work } = await serve(site);
    await work();
    const call = await bus.send(Till, (till) => till.charge('later', 1n), { delay: '1h' });
    const path = `/v1/calls/${call.id}/reschedule`;
    const at = new Date(Date.now() + 7_200_000).toISOString();
    expect((await post(path, { at })).json).toEqual({ id: call.id, rescheduled: true });
    expect((await get(`/v1/calls/${call.id}`)).json).toMatchObject({ status: 'scheduled', dueAt: at });
    await overviewOf(get).toMatchObject({ waiting: 0, delayed: 1 });

    await post(path, { delay: 0 });
    await call.result();
    await overviewOf(get).toMatchObject({ waiting: 0, running: 0, delayed: 0 });
    expect(await (await fetch(`${server.url}/metrics`)).text()).not.toMatch(/state="delayed"} [1-9]/);
    expectProblem(await post(path, { delay: '1s' }), 409, 'conflict', 'was not moved');
  });

  test("counts each call in the ledger's queue once, and lists the groups", async () => {
    const Oven = contract('web.Oven', { bake: method({}) });
    const { bus, server, get, post } = await serve(site, { contracts: [Oven] });
    const bake = (fields) => ({ interface: Oven.name, method: 'bake', ...fields });
    const notBefore = new Date(Date.now() + 3_600_000).toISOString();
    const big = Array.from({ length: 4 }, () => bake({ group: 'big' }));
    const others = [bake({ group: 'small' }), bake({ group: 'small', notBefore }), bake({}), bake({ notBefore })];
    const [{ id }] = (await post('/v1/calls', [...big, ...others])).json;
    expect((await get(`/v1/calls/${id}`)).json.group).toBe('big');
    await overviewOf(get, Oven.name).toMatchObject({ waiting: 6, running: 0, delayed: 2 });
    expect(await (await fetch(`${server.url}/metrics`)).text()).toContain('"web.Oven",state="waiting"} 6');
    expect((await get('/v1/groups')).json).toEqual([
      { interface: Oven.name, group: 'big', waiting: 4, running: 0, delayed: 0 },
      { interface: Oven.name, group: 'small', waiting: 1, running: 0, delayed: 1 },
    ]);
    expect((await get('/v1/groups?limit=1')).json).toHaveLength(1);

    const gate = latch();
    await start(bus, implement(Oven, { bake: () => gate.opened }, { groups: { concurrency: 1 } }));
    onTestFinished(() => gate.open());
    await overviewOf(get, Oven.name).toMatchObject({ waiting: 3, running: 3, delayed: 2 });
  });

  test('folds debounced calls into one, whose result each waiting request gets', async () => {
    const { bus, post, work, charged } = await serve(site);
    const debounced = (orderId, period) => ({ ...charge(orderId), debounce: { key: 'k', period } });
    const first = await post('/v1/calls', debounced('first', '1h'));
    expect([first.status, first.json.status]).toEqual([202, 'scheduled']);
    expect((await post('/v1/calls', debounced('second', '1h'))).json).toEqual(first.json);
    await work();
    const last = await post('/v1/calls', debounced('last', 1), WAIT);
    expect(last.json).toMatchObject({ id: first.json.id, status: 'succeeded', result: { orderId: 'last' } });
    expect([await bus.result(first.json.id), charged]).toEqual([{ orderId: 'last', cents: 1n }, [['last', 1n]]]);
  });
});

test("a call's status has its log for an admin alone, and a search does not", async () => {
  const Diary = contract('web.Diary', { write: method({ params: [param('pin', t.String(), { sensitive: true })] }) });
  const { bus, get, post } = await serve(embedded, { contracts: [Diary], tokens: TOKENS });
  await start(bus, implement(Diary, { write: (pin) => currentCall().log.warn({ n: 1 }, `Got ${pin}`) }));
  const { id } = (await post('/v1/services/web.Diary/write', ['secret-4242'], { ...WAIT, ...web })).json;
  const logs = await waitFor(async () => (await get(`/v1/calls/${id}`, ops)).json.logs);
  expect(logs).toEqual([{ at: INSTANT, attempt: 1, level: 'warn', text: 'Got [sensitive] {"n":1}' }]);
  const { status, json } = await get(`/v1/calls/${id}`, web);
  expect([status, json.logs]).toEqual([200, undefined]);
  expect((await get('/v1/calls', ops)).json.calls[0]).not.toHaveProperty('logs');
});

test('a paused service that nothing serves is in the overview, and can be resumed', async () => {
  const { bus, get, send } = await serve(embedded);
  await bus.pause('gone.Away');
  await overviewOf(get, 'gone.Away').toMatchObject({ pausedSince: INSTANT });
  expect((await send('DELETE', '/v1/paused/gone.Away')).status).toBe(200);
  expect(await bus.paused()).toEqual([]);
});

test('bad input is refused by name, and changes nothing', async () => {
  const { bus, get, post, send } = await serve(embedded);
  for (const verb of ['PUT', 'DELETE']) {
    expectProblem(await send(verb, '/v1/paused/web.Til'), 404, 'unknown_interface', 'Did you mean "web.Till"?');
  }
  const call = await bus.send(Till, (till) => till.charge('later', 1n), { delay: '1h' });
  const { dueAt } = await call.status();
  const path = `/v1/calls/${call.id}/reschedule`;
  for (const [body, words] of [
    [{}, 'either "delay" or "at"'],
    [{ dealy: 0 }, 'dealy'],
    [{ delay: 'soon' }, '"delay"'],
    [{ delay: -1 }, '"delay"'],
    [{ delay: null }, '"delay"'],
    [{ at: 'tomorrow' }, '"at" must be a date'],
    [[], 'must be an object'],
  ]) {
    expectProblem(await post(path, body), 400, 'invalid_descriptor', words);
  }
  expectProblem(await post(path, { delay: '400d' }), 413, 'too_large', 'more than a year');
  expectProblem(await post('/v1/calls/none/reschedule', { delay: 0 }), 404, 'not_found');
  for (const query of ['limit=0', 'after=a']) {
    expectProblem(await get(`/v1/groups?${query}`), 400, 'invalid_descriptor', query.slice(0, 5));
  }
  const debounce = { key: 'k', period: '1s' };
  for (const [fields, headers, words] of [
    [{ group: 7 }, {}, '"group" must be a string'],
    [{ debounce: { key: 'k' } }, {}, 'debounce.period'],
    [{ debounce }, { 'idempotency-key': 'a' }, 'cannot be combined with "idempotencyKey"'],
  ]) {
    expectProblem(await post('/v1/calls', { ...charge('o'), ...fields }, headers), 400, 'invalid_descriptor', words);
  }
  expect([await bus.paused(), (await call.status()).dueAt]).toEqual([[], dueAt]);
  expect((await get('/v1/calls')).json.calls).toHaveLength(1);
});

const ROUTES = [
  ['GET', '/v1/paused'],
  ['PUT', '/v1/paused/web.Till'],
  ['DELETE', '/v1/paused/web.Till'],
  ['GET', '/v1/groups'],
  ['POST', '/v1/calls/mine/reschedule', { delay: '2h' }],
  ['PUT', '/v1/schedules/s', { cron: '@yearly', ...charge('o') }],
  ['GET', '/v1/schedules'],
  ['POST', '/v1/schedules/s/pause'],
  ['POST', '/v1/schedules/s/resume'],
  ['POST', '/v1/schedules/s/trigger'],
  ['DELETE', '/v1/schedules/s'],
];

test('every route needs admin, and each change is logged with the name of its token', async () => {
  const { post, send, lines } = await serve(embedded, { tokens: TOKENS });
  await post('/v1/calls', { ...charge('o'), id: 'mine', notBefore: new Date(Date.now() + 3_600_000) }, web);
  for (const [verb, path, body] of ROUTES) {
    expectProblem(await send(verb, path, body, web), 403, 'forbidden');
    expect((await send(verb, path, body, ops)).status, path).toBe(path.endsWith('trigger') ? 202 : 200);
  }
  const changes = lines.filter(({ event }) => event === 'control_changed');
  expect(changes.map(({ principal }) => principal)).toEqual(Array(8).fill('ops'));
});

test('without a ledger every route answers needs_store', async () => {
  const bus = await withoutLedger();
  const options = { bus, contracts: [Till], tokens: [], host: '127.0.0.1', port: 0, logger, api: true };
  const server = await startHttp(options);
  onTestFinished(() => server.close());
  const { send } = client(server.url);
  for (const [verb, path, body] of [...ROUTES, ['POST', '/v1/calls', { ...charge('o'), group: 'g' }]]) {
    expectProblem(await send(verb, path, body), 501, 'needs_store');
  }
});
