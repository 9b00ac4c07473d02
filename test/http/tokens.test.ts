import { fastify } from 'fastify';
import { expect, onTestFinished, test, vi } from 'vitest';
import { matcherOf } from '../../src/call/pattern.js';
import { mount, sendJson } from '../../src/http/route.js';
import { Tokens } from '../../src/http/auth/tokens.js';
import { collectingLogger } from '../support/index.js';
import { charge, client, embedded, expectProblem, serve, WAIT } from './harness.js';

const tokens = 'ops:s3:cret:admin, web:w3b:web.Till.*+!web.Till.refund, old:0ld:old.Till.*+*.giveBack';
const as = (secret) => ({ authorization: `Bearer ${secret}` });
const WHOAMI = { interface: 'web.Till', method: 'whoami', principal: 'ops' };

test('all but the health routes need a known token', async () => {
  const { get, post } = await serve(embedded, { tokens });
  for (const headers of [{}, as('w3'), as('w3bb'), as(''), { authorization: 'w3b' }]) {
    for (const answer of [
      await post('/v1/calls', charge('a'), headers),
      await post('/v1/services/web.Till/charge', 'not even JSON', headers),
      await get('/v1/services', headers),
    ]) {
      expectProblem(answer, 401, 'unauthenticated');
      expect(answer.headers.get('www-authenticate')).toBe('Bearer');
    }
  }
  expect((await post('/v1/calls', charge('a'), { authorization: 'bearer s3:cret' })).status).toBe(202);
  for (const path of ['/healthz', '/readyz']) expect((await get(path)).status).toBe(200);
});

test('scopes hold by current names, whatever alias is used', async () => {
  const { post, lines } = await serve(embedded, { tokens });
  const call = (path, secret) => post(`/v1/services/${path}`, ['a'], as(secret));
  for (const path of ['web.Till/refund', 'web.Till/giveBack', 'old.Till/refund', 'old.Till/giveBack']) {
    expectProblem(await call(path, 'w3b'), 403, 'forbidden');
    expectProblem(await call(path, '0ld'), 403, 'forbidden');
    expect((await call(path, 's3:cret')).status).toBe(202);
  }
  expect((await post('/v1/services/old.Till/charge', ['a', 1], as('w3b'))).status).toBe(202);
  // Out of scope, bad arguments and unknown names tell nothing.
  for (const path of ['web.Idle/nap', 'web.Idl/nap']) expectProblem(await call(path, 'w3b'), 403, 'forbidden');
  const batch = [charge('a'), { interface: 'web.Idle', method: 'nap' }];
  expectProblem(await post('/v1/calls', batch, as('w3b')), 403, 'forbidden', 'index 1');
  expect(lines.filter(({ scope }) => scope).map(({ scope }) => scope)).toEqual(['old.Till.*', '*.giveBack']);
});

test('the list of services shows what the token may call, with its schemas', async () => {
  const { get } = await serve(embedded, { tokens });
  expect((await get('/v1/services', as('s3:cret'))).json.map(({ name }) => name)).toEqual(['web.Till', 'web.Idle']);
  const [till, ...others] = (await get('/v1/services', as('w3b'))).json;
  expect(others).toEqual([]);
  expect(till.methods.map(({ name }) => name)).toEqual(['charge', 'count', 'maybe', 'whoami', 'explode']);
  expect(till.methods[0]).toMatchObject({
    signature: 'charge(orderId: string, cents: bigint)',
    params: [
      { name: 'orderId', schema: { type: 'string' } },
      { name: 'cents', type: 'bigint' },
    ],
    returns: { type: 'object' },
    faults: [{ name: 'Declined', schema: { required: ['reason'] } }],
  });
});

test.each([
  ['the name of the token', [{ name: 'web', secret: 'w3b', scopes: ['*'] }], 'web'],
  ['absent where there are no tokens', [], 'nobody'],
])('whatever the body says, the principal is %s', async (_, given, principal) => {
  const { post, work } = await serve(embedded, { tokens: given });
  await work();
  const headers = { ...WAIT, ...as('w3b') };
  expect((await post('/v1/calls', WHOAMI, headers)).json.result).toBe(principal);
  expect((await post('/v1/calls', [WHOAMI], headers)).json[0].result).toBe(principal);
});

test('tokens default to CALLBUS_TOKENS', async () => {
  vi.stubEnv('CALLBUS_TOKENS', tokens);
  onTestFinished(() => vi.unstubAllEnvs());
  const { get } = await serve(embedded, { tokens: undefined });
  expect([(await get('/v1/services')).status, (await get('/v1/services', as('w3b'))).status]).toEqual([401, 200]);
});

test('a route for admins refuses other tokens', async () => {
  const app = fastify();
  onTestFinished(() => app.close());
  const handle = (_request, reply, caller) => sendJson(reply, 200, caller.name);
  mount(app, [{ method: 'GET', url: '/', access: 'admin', handle }], {
    tokens: new Tokens(tokens),
    ...collectingLogger(),
  });
  const { get } = client(await app.listen({ host: '127.0.0.1', port: 0 }));
  expectProblem(await get('/', as('w3b')), 403, 'forbidden', '"admin"');
  expect((await get('/', as('s3:cret'))).json).toBe('ops');
});

test.each([
  ['hunter2', 'name:secret:scopes'],
  [',', 'name:secret:scopes'],
  ['web:hunter2', 'name:secret:scopes'],
  ['web::admin', 'needs a secret'],
  [':hunter2:admin', 'needs a name'],
  ['web:admin:hunter2', 'needs scopes'],
  ['web:hunter2:!a.b', 'allows nothing'],
  ['a:hunter2:admin,b:hunter2:*', 'same secret'],
])('the tokens %j are refused without showing a secret', (text, cause) => {
  expect(() => new Tokens(text)).toThrow(cause);
  expect(() => new Tokens(text)).not.toThrow('hunter2');
});

test.each([
  [['shop.*'], 'shop.Billing.charge', true],
  [['shop.*'], 'shopping.Cart.add', false],
  [['*.Billing.charge'], 'eu.shop.Billing.charge', true],
  [['*.Billing.charge'], 'shop.Billing.chargeTwice', false],
  [['shop.Billing.charge'], 'shopXBilling.charge', false],
  [['a.b*b.c'], 'a.b.c', false],
  [['*.B*.*e'], 'shop.Billing.charge', true],
  [['!*.charge', 'shop.*'], 'shop.Billing.charge', false],
  [['!*.refund'], 'shop.Billing.charge', true],
  [[], 'shop.Billing.charge', false],
])('the patterns %j match %s: %s', (patterns, name, matches) => {
  expect(matcherOf(patterns)(name)).toBe(matches);
});
