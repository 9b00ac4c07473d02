import { callbusHttp } from 'callbus/http';
import { fastify } from 'fastify';
import { expect, onTestFinished, test } from 'vitest';
import { charge, client, embedded, expectProblem, serve, Till, WAIT, withoutLedger } from './harness.js';

const tokens = 'ops:0ps:admin,web:w3b:*,app:4pp:*';
const [OPS, WEB, APP] = ['0ps', 'w3b', '4pp'].map((secret) => ({ authorization: `Bearer ${secret}` }));

test('the Location of a 202 gives the status, and in the end the result as wire JSON', async () => {
  const { get, post, work, bus } = await serve(embedded);
  const id = 'a/b ü?#';
  const location = (await post('/v1/calls', { ...charge('o', '12345678901234567891'), id })).headers.get('location');
  expect((await get(location)).json).toMatchObject({ id, status: 'queued', attempts: 0, history: [] });
  await work();
  await bus.result(id);
  expect((await get(location)).json).toMatchObject({
    status: 'succeeded',
    result: { orderId: 'o', cents: '12345678901234567891' },
    history: [{ attempt: 1, endedAt: expect.stringMatching(/^\d{4}-.*Z$/) }],
  });

  const failed = await post('/v1/services/web.Till/explode', [], WAIT);
  const { json, text } = await get(`/v1/calls/${failed.json.id}`);
  expect(json).toMatchObject({ status: 'failed', parked: true, error: { code: 'target_failed' } });
  expect(text).not.toContain('harness.ts');
  expectProblem(await get('/v1/calls/nobody'), 404, 'not_found');
});

test('a caller sees and cancels only its own calls, and an admin all', async () => {
  const { get, post, work, charged } = await serve(embedded, { tokens });
  const cancel = (id, who) => post(`/v1/calls/${id}/cancel`, undefined, who);
  const unknown = await get('/v1/calls/a', APP);
  await post(
    '/v1/calls',
    ['a', 'b', 'c'].map((id) => ({ ...charge(id), id })),
    WEB,
  );
  expectProblem(unknown, 404, 'not_found');
  expect((await get('/v1/calls/a', APP)).text).toBe(unknown.text);
  expect((await cancel('c', APP)).status).toBe(404);
  expectProblem(await get('/v1/calls/a'), 401, 'unauthenticated');
  expectProblem(await get('/v1/calls', WEB), 403, 'forbidden');

  for (const [id, who] of [
    ['a', WEB],
    ['a', WEB],
    ['b', OPS],
  ]) {
    expect(await cancel(id, who)).toMatchObject({ status: 200, json: { id, status: 'cancelled' } });
    expect((await get(`/v1/calls/${id}`, who)).json).toMatchObject({ status: 'cancelled', principal: 'web' });
  }
  await work();
  expect((await post('/v1/calls', { ...charge('c'), id: 'c' }, { ...WEB, ...WAIT })).status).toBe(200);
  expectProblem(await cancel('c', WEB), 409, 'conflict', 'too late');
  expect(charged).toEqual([['c', 1n]]);
  // Nor does repeating another's id show its status or its result.
  for (const wait of [{}, WAIT]) {
    expectProblem(await post('/v1/calls', { ...charge('c'), id: 'c' }, { ...APP, ...wait }), 409, 'conflict');
  }
});

test('an Idempotency-Key gives one call for each caller, and a repeat tells its real id and status', async () => {
  const { post, work, charged } = await serve(embedded, { tokens });
  const send = (body, more = {}) => post('/v1/calls', body, { ...WEB, 'idempotency-key': 'k', ...more });
  const racers = await Promise.all(Array.from({ length: 10 }, () => send(charge('a'))));
  const { id } = racers[0].json;
  for (const { status, json } of racers) expect([status, json]).toEqual([202, { id, status: 'queued' }]);
  expectProblem(await send(charge('a', '2')), 409, 'conflict');

  await work();
  expect((await send(charge('a'), WAIT)).json).toEqual({
    id,
    status: 'succeeded',
    result: { orderId: 'a', cents: '1' },
  });
  const repeat = await send(charge('a'));
  expect([repeat.json, repeat.headers.get('location')]).toEqual([{ id, status: 'succeeded' }, `/v1/calls/${id}`]);
  expect((await send(charge('a'), { ...APP, ...WAIT })).json.id).not.toBe(id);

  const batch = [charge('b'), charge('expired')];
  const ended = (await send(batch, WAIT)).json;
  expect(ended.map(({ status }) => status)).toEqual(['succeeded', 'failed']);
  expect((await send(batch)).json).toEqual(ended.map(({ id, status }) => ({ id, status })));
  expect(charged.map(([orderId]) => orderId)).toEqual(['a', 'a', 'b']);
});

test('a search is filtered and paged, newest first, and a mistyped one is refused', async () => {
  const { get, post } = await serve(embedded);
  for (const id of ['a', 'b', 'c']) await post('/v1/calls', { ...charge(id), id, correlationId: 'cart' });
  await post('/v1/calls', { interface: 'web.Idle', method: 'nap', id: 'd' });
  await post('/v1/calls/b/cancel');
  const ids = async (query) => (await get(`/v1/calls?${query}`)).json.calls.map(({ id }) => id).join('');

  const { next } = (await get('/v1/calls?limit=2')).json;
  expect([await ids('limit=2'), await ids(`limit=2&after=${next}`)]).toEqual(['dc', 'ba']);
  expect((await get(`/v1/calls?limit=2&after=${next}`)).json.next).toBeUndefined();
  const queries = {
    'interface=web.Idle': 'd',
    'method=charge&status=queued': 'ca',
    'correlationId=cart': 'cba',
    'parentId=a': '',
    'since=2020-01-01T00:00:00Z': 'dcba',
    'before=2020-01-01T00:00:00Z': '',
  };
  for (const [query, expected] of Object.entries(queries)) expect(await ids(query), query).toBe(expected);
  for (const query of ['status=done', 'stauts=queued', 'limit=0', 'after=a', 'since=today', 'method=a&method=b']) {
    expectProblem(await get(`/v1/calls?${query}`), 400, 'invalid_descriptor', query.split('=')[0]);
  }
});

test("Location has the plugin's prefix, and without a ledger there is none and the routes answer 501", async () => {
  const app = fastify();
  onTestFinished(() => app.close());
  await app.register(callbusHttp, { bus: (await serve(embedded)).bus, contracts: [Till], tokens: [], prefix: '/bus' });
  await app.register(callbusHttp, { bus: await withoutLedger(), contracts: [Till], tokens: [], prefix: '/bare' });
  const { get, post } = client(await app.listen({ host: '127.0.0.1', port: 0 }));
  expect((await post('/bus/v1/calls', { ...charge('a'), id: 'a' })).headers.get('location')).toBe('/bus/v1/calls/a');

  const sent = await post('/bare/v1/calls', { ...charge('a'), id: 'a' });
  expect([sent.status, sent.headers.get('location')]).toEqual([202, null]);
  for (const answer of [
    await get('/bare/v1/calls'),
    await get('/bare/v1/calls/a'),
    await post('/bare/v1/calls/a/cancel'),
    await post('/bare/v1/calls', charge('a'), { 'idempotency-key': 'k' }),
  ]) {
    expectProblem(answer, 501, 'needs_store', 'CALLBUS_STORE');
  }
});
