import { timingSafeEqual } from 'node:crypto';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { connect } from 'node:net';
import { callbusHttp } from 'callbus/http';
import { fastify } from 'fastify';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { RequestGuard } from '../../src/http/auth/request-guard.js';
import { Quota } from '../../src/http/auth/quota.js';
import { Tokens } from '../../src/http/auth/tokens.js';
import { charge, embedded, serve, Till } from './harness.js';

vi.mock('node:crypto', async (original) => {
  const crypto = await original();
  return { ...crypto, timingSafeEqual: vi.fn(crypto.timingSafeEqual) };
});

const tokens = 'ops:0ps:admin,web:w3b:web.Till.*';
const as = (secret) => ({ authorization: `Bearer ${secret}` });

/** Every other route needs `admin`. HEAD goes with GET. */
const PUBLIC = ['GET /healthz', 'GET /readyz', 'GET /docs', 'GET /docs/:asset', 'GET /ui', 'GET /ui/:asset'];
const ANY_TOKEN = [
  'POST /v1/calls',
  'POST /v1/services/:interface/:method',
  'GET /v1/calls/:id',
  'POST /v1/calls/:id/cancel',
  'POST /v1/calls/:id/tell',
  'POST /v1/events',
  'POST /v1/events/:interface/:method',
  'GET /v1/services',
  'GET /v1/me',
  'GET /openapi.json',
  'GET /asyncapi.json',
  'GET /metrics',
];
const PARAMS = { interface: 'web.Till', method: 'whoami', asset: 'docs.css' };

/** The routes that Fastify is given, by whatever way, and a request to one that Fastify's own router matches. */
function watch(app, prefix = '') {
  const routes = [];
  app.addHook('onRoute', ({ method, url }) => {
    for (const each of [method].flat()) routes.push(`${each} ${url.slice(prefix.length)}`);
  });
  function ask(route, headers = {}, remoteAddress = '127.0.0.1') {
    const [method, path] = route.split(' ');
    const url = prefix + path.replace(/:(\w+)/g, (_, name) => PARAMS[name] ?? 'x');
    return app.inject({ method, url, headers, remoteAddress });
  }
  return { routes, ask, status: async (...request) => (await ask(...request)).statusCode };
}

async function standalone(options) {
  let watched;
  const onFastify = ({ fastify: app }) => (watched = watch(app));
  subscribe('fastify.initialization', onFastify);
  const served = await serve(embedded, options).finally(() => unsubscribe('fastify.initialization', onFastify));
  return { ...served, ...watched };
}

async function plugin(options) {
  const { bus, lines } = await serve(embedded);
  const app = fastify({ trustProxy: true });
  onTestFinished(() => app.close());
  const watched = watch(app, '/bus');
  await app.register(callbusHttp, { bus, contracts: [Till], tokens: [], prefix: '/bus', ...options });
  return { lines, ...watched };
}

/** Stops the clock of the quotas, and returns what moves it. */
function stopClock() {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  return (ms) => vi.advanceTimersByTime(ms);
}

const listed = (list, route) => list.includes(route.replace('HEAD', 'GET'));
const verdict = ({ statusCode }) => ([401, 403, 429, 500].includes(statusCode) ? statusCode : 'in');

describe.each([
  ['the server', standalone],
  ['the plugin', plugin],
])('%s', (_, start) => {
  test('has every route behind the request guard, and safe headers on every answer', async () => {
    const { routes, ask } = await start({ tokens });
    expect(routes).toEqual(expect.arrayContaining([...PUBLIC, ...ANY_TOKEN, 'DELETE /v1/dead/:id']));
    for (const [at, route] of routes.entries()) {
      const answers = [];
      for (const headers of [{}, as('wrong'), as('w3b'), as('0ps')]) {
        answers.push(await ask(route, headers, `192.0.2.${at}`));
      }
      const expected = listed(PUBLIC, route)
        ? ['in', 'in', 'in', 'in']
        : [401, 401, listed(ANY_TOKEN, route) ? 'in' : 403, 'in'];
      expect(answers.map(verdict), route).toEqual(expected);
      for (const { headers } of answers) {
        expect(headers, route).toMatchObject({
          'x-content-type-options': 'nosniff',
          'content-security-policy': expect.stringMatching(/^default-src 'none'.*frame-ancestors 'none'/),
          'cache-control': /^\w+ \/(ui|docs)/.test(route) ? 'no-cache' : 'no-store',
        });
        expect(headers).not.toHaveProperty('access-control-allow-origin');
      }
    }
  });

  test('with no tokens, keeps a foreign page from every route that is not public', async () => {
    const { routes, ask } = await start({});
    const rebound = { host: 'evil.example:8080', 'sec-fetch-site': 'same-origin', 'x-forwarded-host': 'localhost' };
    for (const route of routes) {
      const answers = [];
      for (const headers of [rebound, { origin: 'https://evil.example' }, {}]) answers.push(await ask(route, headers));
      expect(answers.map(verdict), route).toEqual(listed(PUBLIC, route) ? ['in', 'in', 'in'] : [403, 403, 'in']);
    }
  });
});

test("a worker's metrics need a token where tokens are set", async () => {
  const { routes, status } = await standalone({ api: false, tokens });
  expect(routes.filter((route) => !route.startsWith('HEAD'))).toEqual(['GET /metrics', 'GET /healthz', 'GET /readyz']);
  expect([await status('GET /metrics'), await status('GET /metrics', as('w3b'))]).toEqual([401, 200]);
});

test('every token is compared in constant time, whichever matches and however long the guess is', () => {
  const known = new Tokens(tokens);
  for (const [secret, name] of [['0ps', 'ops'], ['w3b', 'web'], ['0'], ['0ps'.repeat(99)]]) {
    timingSafeEqual.mockClear();
    expect(known.identify(`Bearer ${secret}`)?.name).toBe(name);
    expect(timingSafeEqual.mock.calls.flat().map(({ length }) => length)).toEqual([32, 32, 32, 32]);
  }
});

test("with no tokens, programs and the user's own pages get in, and a refusal gives the remedy", async () => {
  const { ask, status } = await plugin({ origins: ['https://shop.example', 'https://admin.example/'] });
  const route = 'POST /v1/services/:interface/:method';
  const page = (origin, site) => ({ host: 'localhost:8080', origin, ...(site && { 'sec-fetch-site': site }) });
  for (const host of ['LOCALHOST', 'app.localhost:1', '10.1.2.3:80', '[::1]:8080', 'shop.example']) {
    expect(await status(route, { host }), host).toBe(202);
  }
  for (const headers of [
    page('http://localhost:8080'),
    page('https://behind-a-proxy.example', 'same-origin'),
    page('https://admin.example', 'cross-site'),
  ]) {
    expect(await status('POST /v1/calls/:id/cancel', headers), headers.origin).toBe(404);
  }
  const link = { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'document' };
  expect(await status('GET /v1/services', link)).toBe(200);
  expect(await status('GET /v1/services', { ...link, 'sec-fetch-dest': 'script' })).toBe(403);

  for (const headers of [
    ...['localhost.evil.example', 'evillocalhost', '127.0.0.1.evil.example'].map((host) => ({ host })),
    page('http://localhost:3000'),
    page('http://localhost:3000', 'same-site'),
    page('http://shop.example', 'cross-site'),
    page('null'),
    link,
  ]) {
    const detail = expect.stringMatching(/CALLBUS_TOKENS.*"origins"/);
    expect((await ask(route, headers)).json(), JSON.stringify(headers)).toMatchObject({ status: 403, detail });
  }
});

test('a token gets in under any name and from any page', async () => {
  const { status } = await standalone({ tokens });
  const headers = { host: 'bus.example', origin: 'https://shop.example', ...as('w3b') };
  expect(await status('GET /v1/services', headers)).toBe(200);
});

test("an id stays text in an answer's headers", async () => {
  const { post } = await serve(embedded);
  const { status, headers } = await post('/v1/calls', { ...charge('a'), id: '../"<é>?#' });
  expect([status, headers.get('location')]).toEqual([202, '/v1/calls/..%2F%22%3C%C3%A9%3E%3F%23']);
});

describe('the rate limit', () => {
  const LIST = 'GET /v1/services';

  test('holds for each token by itself, stores nothing, spares the probes, and passes', async () => {
    const { ask, status, post, get } = await standalone({ tokens, rateLimit: 2 });
    const pass = stopClock();
    expect([await status(LIST, as('w3b')), await status(LIST, as('w3b'), '192.0.2.1')]).toEqual([200, 200]);
    const refused = await post('/v1/calls', { ...charge('a'), id: 'a' }, as('w3b'));
    expect(refused.json).toMatchObject({ status: 429, code: 'unavailable', detail: expect.stringContaining('2 req') });
    expect(refused.headers.get('retry-after')).toBe('1');
    expect(refused.headers.get('content-type')).toContain('application/problem+json');
    expect((await get('/v1/calls/a', as('0ps'))).status).toBe(404);
    for (let probe = 0; probe < 3; probe++) expect(await status('GET /readyz')).toBe(200);
    pass(1000);
    expect((await ask(LIST, as('w3b'))).statusCode).toBe(200);
  });

  test("is by address with no tokens, as the host's proxy reports it, and comes from CALLBUS_RATE_LIMIT", async () => {
    vi.stubEnv('CALLBUS_RATE_LIMIT', '1');
    onTestFinished(() => vi.unstubAllEnvs());
    const [limited, unlimited] = [await plugin({}), await plugin({ rateLimit: 0 })];
    stopClock();
    const from = ({ status }, address) => status(LIST, { 'x-forwarded-for': `192.0.2.${address}` });
    expect([await from(limited, 1), await from(limited, 1), await from(limited, 2)]).toEqual([200, 429, 200]);
    expect([await from(unlimited, 1), await from(unlimited, 1)]).toEqual([200, 200]);
  });

  test('is strict on wrong tokens, and never locks out a right one', async () => {
    const { ask, status, lines } = await standalone({ tokens });
    const pass = stopClock();
    for (let guess = 0; guess < 30; guess++) expect(await status(LIST, as(`hunter${guess}`))).toBe(401);
    pass(20_000);
    for (const secret of ['hunter30', 'hunter31']) {
      expect(await ask(LIST, as(secret))).toMatchObject({ statusCode: 429, headers: { 'retry-after': '40' } });
    }
    expect([await status(LIST, as('w3b')), await status(LIST, as('x'), '192.0.2.1')]).toEqual([200, 401]);
    expect(lines.filter(({ address }) => address)).toMatchObject([{ address: '127.0.0.1' }]);
    expect(JSON.stringify(lines)).not.toContain('hunter');
    pass(40_000);
    expect(await status(LIST, as('x'))).toBe(401);
  });

  test('by default lets a busy producer through', () => {
    stopClock();
    const guard = new RequestGuard({ tokens: new Tokens(tokens) });
    const names = Array.from({ length: 20_000 }, () => guard.admit({ headers: as('w3b') }).name);
    expect(new Set(names)).toEqual(new Set(['web']));
  });

  test('counts a flood of addresses as one', () => {
    stopClock();
    const quota = new Quota(1, 1000);
    for (let address = 0; address < 10_000; address++) quota.use(address);
    expect([quota.use('a'), quota.use('b'), quota.use('c')]).toEqual([0, 1, 2]);
  });
});

test('a connection that is silent, slow or idle is closed, and one that waits for its call is not', async () => {
  const { server, post } = await serve(embedded, { timeouts: { headers: 300, request: 600, idle: 100 } });
  const slow = await serve(embedded, { timeouts: { headers: 300, request: 600_000, idle: 600_000 } });
  async function untilClosed({ url }, text) {
    const socket = connect(Number(new URL(url).port), '127.0.0.1');
    let answer = '';
    socket.on('data', (data) => (answer += data)).write(text);
    await once(socket, 'close');
    return answer;
  }
  const head = 'POST /v1/calls HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n';
  const tooSlow = expect.stringMatching(/^HTTP\/1.1 408 [^]*nosniff[^]*came too slowly/);
  expect(
    await Promise.all([
      untilClosed(slow.server, ''),
      untilClosed(slow.server, head),
      untilClosed(server, `${head}Content-Length: 9\r\n\r\n[`),
      untilClosed(server, `${head}Content-Length: 2\r\n\r\n[]`),
      post('/v1/calls', charge('a'), { prefer: 'wait=2' }).then(({ status }) => status),
    ]),
  ).toEqual([tooSlow, tooSlow, tooSlow, expect.stringMatching(/^HTTP\/1.1 202 [^]*\[\]$/), 202]);
});
