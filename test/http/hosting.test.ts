import { once } from 'node:events';
import { request } from 'node:http';
import { callbusHttp } from 'callbus/http';
import { fastify } from 'fastify';
import { expect, onTestFinished, test } from 'vitest';
import { ProducerBus } from '../../src/client/producer-bus.js';
import { collectingLogger, waitFor } from '../support/index.js';
import { charge, client, embedded, expectProblem, serve, Till } from './harness.js';

async function host(options, logOptions = {}) {
  const { bus } = await serve(embedded);
  const { logger, lines } = collectingLogger({ level: 'info', ...logOptions });
  const app = fastify({ loggerInstance: logger });
  onTestFinished(() => app.close());
  app.setErrorHandler((_error, _request, reply) => reply.code(418).send({ mine: true }));
  await app.register(callbusHttp, { bus, contracts: [Till], tokens: [], ...options });
  app.post('/echo', async ({ body }) => ({ body }));
  return { app, bus, lines, ...client(await app.listen({ host: '127.0.0.1', port: 0 })) };
}

test.each(['/bus', ''])('under the prefix %j, the plugin leaves its host as it was', async (prefix) => {
  const { get, post, lines } = await host({ prefix, tokens: 'web:w3b:*' });
  const token = { authorization: 'Bearer w3b' };
  expect((await post(`${prefix}/v1/calls`, charge('a'), token)).status).toBe(202);
  expectProblem(await post(`${prefix}/v1/calls`, '{', token), 400, 'invalid_descriptor');
  expectProblem(await post(`${prefix}/v1/calls`, charge('a')), 401, 'unauthenticated');
  expect(lines.filter(({ reqId }) => reqId)).toEqual([]);

  expect((await post('/echo', { a: 1 })).json).toEqual({ body: { a: 1 } });
  expect((await post('/echo', 'hi', { 'content-type': 'text/plain' })).json).toEqual({ body: 'hi' });
  expect((await post('/echo', '{')).json).toEqual({ mine: true });
  expect((await get('/nothing')).json.error).toBe('Not Found');
  expect(lines.filter(({ reqId }) => reqId)).not.toEqual([]);
  if (prefix) expectProblem(await get(`${prefix}/nothing`), 404, 'not_found');
});

test('closing the host answers a waiting request', async () => {
  const { app, bus, post } = await host({});
  const pending = post('/v1/calls', [charge('a')], { prefer: 'wait=120' });
  await waitFor(async () => (await ProducerBus.producerOf(bus).transport.stats('web.Till')).waiting === 1);
  await app.close();
  expect(await pending).toMatchObject({ status: 202, json: [{ status: 'queued' }] });
});

test("the plugin's request logs hold no token and no query, whatever the host's serializer takes", async () => {
  const req = ({ url, headers }) => ({ url, headers });
  const { get, lines } = await host({ tokens: 'ops:hunter2:admin', logLevel: 'info' }, { serializers: { req } });
  await get('/v1/services?access_token=hunter2', { authorization: 'Bearer hunter2' });
  expect(lines.find((line) => line.req).req).toMatchObject({ method: 'GET', url: '/v1/services' });
  expect(JSON.stringify(lines)).not.toContain('hunter2');
});

test('a mistyped option is refused, since it could leave the routes open', async () => {
  await expect(host({ token: 'web:w3b:*' })).rejects.toThrow('Did you mean "tokens"?');
  await expect(host({ origins: ['shop.example'] })).rejects.toThrow('https://shop.example');
  await expect(host({ rateLimit: -1 })).rejects.toThrow('CALLBUS_RATE_LIMIT');
  await expect(host({ bus: {} })).rejects.toThrow('await connect()');
});

test('with no tokens, the server refuses any address but loopback', async () => {
  for (const address of ['0.0.0.0', '::', '', '127.0.0.1.example']) {
    await expect(serve(embedded, { host: address })).rejects.toThrow('CALLBUS_TOKENS');
  }
  const { server } = await serve(embedded, { host: 'localhost' });
  await expect(serve(embedded, { port: Number(new URL(server.url).port) })).rejects.toThrow('it is in use');
});

test("without the API there are only metrics and the health routes, which report a worker's health", async () => {
  let health = { ok: true };
  const { get, post, server } = await serve(embedded, { api: false, health: () => health });
  expectProblem(await post('/v1/calls', charge('a')), 404, 'not_found');
  expect((await get('/readyz')).status).toBe(200);
  expect((await fetch(`${server.url}/metrics`)).status).toBe(200);
  health = { ok: false, reason: 'The worker is stopping.' };
  expectProblem(await get('/readyz'), 503, 'unavailable', 'The worker is stopping.');
  expect((await get('/healthz')).status).toBe(200);
});

test('an upload that has stalled does not hold up the close', async () => {
  const { server } = await serve(embedded, { bus: { sendTimeout: '10ms' } });
  const headers = { 'content-type': 'application/json', 'content-length': 100, expect: '100-continue' };
  const upload = request(`${server.url}/v1/calls`, { method: 'POST', headers });
  await once(upload, 'continue');
  const cut = once(upload, 'error');
  await server.close();
  expect((await cut)[0].code).toBe('ECONNRESET');
});
