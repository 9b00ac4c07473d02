import { contract, fault, method, param, t } from 'callbus';
import { jsonRpcTarget } from 'callbus/targets';
import { expect, onTestFinished, test } from 'vitest';
import { Child, waitFor } from '../support/index.js';
import { failureOf, proxied, remote } from './harness.js';

const Declined = fault('Declined', t.Object({ cents: t.BigInt() }));
const Pay = contract('remote.Pay', {
  charge: method({ params: [param('cents', t.BigInt())], returns: t.BigInt(), faults: [Declined] }),
  login: method({ params: [param('pin', t.String(), { sensitive: true })] }),
  find: [method({ params: [param('id', t.Integer())] }), method({ params: [param('email', t.String())] })],
});
const reply = ({ body }, member) => `{"jsonrpc":"2.0","id":"${JSON.parse(body).id}",${member}}`;
const ok = (request) => reply(request, '"result":9223372036854775807');

test('long integers stay exact both ways, and overloads have their own names', async () => {
  const { url, requests } = await remote(ok);
  const plain = await proxied(Pay, jsonRpcTarget({ url, operations: { find: ['byId', 'byEmail'] }, prefix: 'pay.' }));
  expect(await plain.client.charge(9007199254740993n)).toBe(2n ** 63n - 1n);
  await plain.client.find('a@b');
  const literal = await proxied(Pay, jsonRpcTarget({ url, params: 'name', bigNumbers: 'literal' }));
  await literal.client.charge(9007199254740993n);
  expect(requests.map(({ body }) => body.slice(body.indexOf('"method"')))).toEqual([
    '"method":"pay.charge","params":["9007199254740993"]}',
    '"method":"pay.byEmail","params":["a@b"]}',
    '"method":"charge","params":{"cents":9007199254740993}}',
  ]);
});

test('an error becomes the declared fault by its code, name or message', async () => {
  let error;
  const { url } = await remote((request) => reply(request, `"error":${JSON.stringify(error)}`));
  const { client } = await proxied(Pay, jsonRpcTarget({ url, faults: { 4001: 'Declined' } }));
  for (error of [
    { code: 4001, message: 'No.', data: { cents: 5 } },
    { code: 1, message: 'Declined', data: { cents: 5 } },
    { code: 1, message: 'No.', data: { name: 'Declined', cents: 5 } },
    { code: 1, message: 'No.', data: { type: 'Declined', data: { cents: 5 } } },
  ]) {
    const thrown = await failureOf(client.charge(1n));
    expect(thrown).toBeInstanceOf(Declined);
    expect(thrown.data).toEqual({ cents: 5n });
  }
});

test('only what may pass is retried', async () => {
  let answer;
  const { url, requests } = await remote((request) => answer(request));
  const { parked, lines } = await proxied(
    Pay,
    jsonRpcTarget({ url, maxResponseBytes: 500, credentials: { token: 'tok-123' } }),
  );
  for (const [given, attempts, message] of [
    [({ socket }) => void socket.destroy(), 2, /failed: other side closed/],
    [() => ({ status: 500 }), 2, /HTTP 500/],
    [() => ({ status: 429 }), 2, /HTTP 429/],
    [() => ({ status: 403 }), 1, /HTTP 403/],
    [() => ({ status: 307, headers: { location: url } }), 1, /Redirects are not followed/],
    [() => 'x'.repeat(100_000), 1, /larger than 500 bytes/],
    [() => '{"id":"other","result":1}', 1, /another request/],
    [(request) => reply(request, '"error":{"code":-32602,"message":"pin-987 tok-123"}'), 1, /-32602: \*\*\* \*\*\*/],
    [(request) => reply(request, '"error":{"code":-32603,"message":"Oops"}'), 2, /Oops/],
  ]) {
    [answer, requests.length] = [given, 0];
    expect((await parked((p) => p.login('pin-987'))).error.message).toMatch(message);
    expect(requests).toHaveLength(attempts);
  }
  expect(JSON.stringify(lines)).not.toMatch(/tok-123|pin-987/);
});

test('Retry-After sets the wait', async () => {
  const { url, requests } = await remote((request, n) =>
    n === 1 ? { status: 503, headers: { 'retry-after': '1' } } : ok(request),
  );
  const { bus } = await proxied(Pay, jsonRpcTarget({ url }));
  await bus.send(Pay, (p) => p.charge(1n));
  await waitFor(() => requests.length === 2);
  expect(requests[1].at - requests[0].at).toBeGreaterThanOrEqual(1000);
});

test('aborting the channel aborts the request', async () => {
  const { url, requests } = await remote(() => undefined);
  const { bus, worker } = await proxied(Pay, jsonRpcTarget({ url }));
  await bus.send(Pay, (p) => p.charge(1n));
  const { socket } = await waitFor(() => requests[0]);
  expect(socket.destroyed).toBe(false);
  await worker.stop({ grace: 0 });
  await waitFor(() => socket.destroyed, { timeout: 5000 });
});

test('connections are reused, bounded, and never shared between credentials', async () => {
  const { url, requests } = await remote(ok);
  const credentials = (call) => ({ token: call.correlationId });
  const { bus } = await proxied(Pay, jsonRpcTarget({ url, credentials, connections: 1, pools: 2 }));
  const as = (correlationId) => bus.request(Pay, (p) => p.charge(1n), { correlationId });
  await Promise.all([...'ababab'].map(as));
  expect(new Set(requests.map(({ socket }) => socket)).size).toBe(2);
  expect(new Set(requests.map(({ socket, headers }) => socket.remotePort + headers.authorization)).size).toBe(2);
  await as('c');
  await waitFor(() => requests.some(({ socket }) => socket.destroyed), { timeout: 2000 });
});

test('an idle connection keeps no process alive', async () => {
  const headers = { 'keep-alive': 'timeout=600' };
  const { url, server } = await remote((request) => ({ headers, body: ok(request) }));
  server.keepAliveTimeout = 600_000;
  const program = `
    import { connect, contract, defineApp, implement, method, startWorker } from 'callbus';
    import { jsonRpcTarget } from 'callbus/targets';
    const Ping = contract('remote.Ping', { ping: method({}) });
    const bus = await connect({ broker: ':memory:' });
    const worker = await startWorker(defineApp({ services: [implement(Ping, jsonRpcTarget({ url: '${url}' }))] }), { bus });
    await bus.client(Ping).ping();
    await worker.stop();
    await bus.close();`;
  const child = new Child(process.execPath, ['--input-type=module', '-e', program]);
  onTestFinished(() => child.kill());
  expect(await child.exited).toMatchObject({ code: 0 });
});
