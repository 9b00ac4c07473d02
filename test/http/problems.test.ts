import { expect, test } from 'vitest';
import { charge, embedded, expectProblem, serve, WAIT } from './harness.js';

const CHARGE = '/v1/services/web.Till/charge';

test('a body that cannot be read is refused with its cause', async () => {
  const { post } = await serve(embedded);
  for (const [body, cause] of [
    ['not json', 'is not JSON'],
    ['', 'is empty'],
    ['null', 'must be an object'],
    ['{"method":"charge"}', '"interface"'],
    ['{"interface":"web.Till","method":"whoami","method":"refund"}', 'twice'],
    [Buffer.from([0x22, 0xff, 0x22]), 'UTF-8'],
  ]) {
    expectProblem(await post('/v1/calls', body), 400, 'invalid_descriptor', cause);
  }
  expectProblem(await post(CHARGE, '5'), 400, 'invalid_descriptor', 'an array or an object');
});

test('what does not exist is a 404, with a hint', async () => {
  const { get, post } = await serve(embedded);
  expectProblem(await post('/v1/services/web.Til/charge', []), 404, 'unknown_interface', 'Did you mean "web.Till"?');
  expectProblem(await post('/v1/services/web.Till/chrage', []), 404, 'unknown_method', 'Did you mean "charge"?');
  expectProblem(await post('/v1/services/web.Till/constructor', []), 404, 'unknown_method');
  expectProblem(await get('/v2/calls?token=x'), 404, 'not_found', 'GET "/v2/calls".');
  expectProblem(await post('/v2/calls', 'x', { 'content-type': 'text/plain' }), 404, 'not_found');
  expectProblem(await post('/v1/services/%E0/x', []), 400, 'invalid_descriptor');
});

test('only JSON is read, and a method with no arguments needs no body', async () => {
  const { ask, post } = await serve(embedded);
  const hint = '"Content-Type: application/json"';
  const refused = (answer) => expectProblem(answer, 415, 'invalid_descriptor', hint);
  refused(await post(CHARGE, ['a', 1], { 'content-type': 'text/plain' }));
  refused(await ask(CHARGE, { method: 'POST', body: Buffer.from('["a",1]') }));
  refused(await ask('/v1/calls', { method: 'POST' }));
  for (const type of ['application/json; charset=UTF-8', 'application/vnd.shop+json']) {
    expect((await post(CHARGE, ['a', 1], { 'content-type': type })).status).toBe(202);
  }
  const whoami = '/v1/services/web.Till/whoami';
  expect((await ask(whoami, { method: 'POST' })).status).toBe(202);
  expectProblem(await ask(whoami, { method: 'POST', headers: { origin: 'https://other.example' } }), 403, 'forbidden');
});

test('each limit is a too_large', async () => {
  const { get, post } = await serve(embedded, { bus: { maxBytes: 2000 } });
  const long = 'x'.repeat(2000);
  expectProblem(await post(CHARGE, [long, 1]), 413, 'too_large', '2000 bytes');
  expectProblem(await post('/v1/calls', charge(long)), 413, 'too_large', '2000');
  expectProblem(await post('/v1/calls', [charge('a'), charge(long)]), 413, 'too_large', 'index 1');
  expectProblem(await post(CHARGE, '['.repeat(100) + ']'.repeat(100)), 413, 'too_large', 'nested');
  expectProblem(await post('/v1/calls', Array(1001).fill(charge('a'))), 413, 'too_large', '1,001 calls');
  expectProblem(await get('/healthz', { 'x-long': 'x'.repeat(20_000) }), 431, 'too_large');
});

test('the largest batch can be waited for, and an empty one is accepted', async () => {
  const { post, work, charged } = await serve(embedded);
  await work();
  const answer = await post('/v1/calls', Array(1000).fill(charge('a')), WAIT);
  expect([answer.status, new Set(answer.json.map(({ id }) => id)).size, charged.length]).toEqual([200, 1000, 1000]);
  expect(await post('/v1/calls', [])).toMatchObject({ status: 202, json: [] });
});
