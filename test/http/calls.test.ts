import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { ProducerBus } from '../../src/client/producer-bus.js';
import { describeEachBroker, describeRabbit, spawnChild, tcpProxy, waitFor } from '../support/index.js';
import { charge, expectProblem, serve, WAIT } from './harness.js';

const TILL = '/v1/services/web.Till';
const NAP = { interface: 'web.Idle', method: 'nap' };
const hasCurl = spawnSync('curl', ['--version']).status === 0;

describeEachBroker('a call over HTTP', (site) => {
  test('is stored before any worker exists, by either route or in a batch', async () => {
    const { post, work, charged } = await serve(site);
    const answers = [
      await post('/v1/calls', charge('a')),
      await post(`${TILL}/charge`, { cents: '2', orderId: 'b' }),
      await post('/v1/services/old.Till/charge', ['c', 3]),
    ];
    for (const answer of answers) {
      expect([answer.status, answer.json]).toEqual([202, { id: expect.any(String), status: 'queued' }]);
    }
    const later = { ...charge('later'), id: 'l', notBefore: new Date(Date.now() + 3_600_000) };
    const batch = await post('/v1/calls', [{ ...charge('d', '4'), id: 'd' }, later]);
    expect(batch.status).toBe(202);
    expect(batch.json).toEqual([
      { id: 'd', status: 'queued' },
      { id: 'l', status: 'scheduled' },
    ]);
    await work();
    await waitFor(() => charged.length === 4);
    expect(Object.fromEntries(charged)).toEqual({ a: 1n, b: 2n, c: 3n, d: 4n });
  });

  test('gives its result or its failure to a client that waits', async () => {
    const { post, work } = await serve(site);
    await work();
    const done = await post('/v1/calls', { ...charge('a', '12'), id: 'one' }, { prefer: 'respond-async, wait=9999' });
    expect(done.status).toBe(200);
    expect(done.json).toEqual({ id: 'one', status: 'succeeded', result: { orderId: 'a', cents: '12' } });
    expect(done.headers.get('preference-applied')).toBe('wait=120');

    const declined = await post('/v1/calls', { ...charge('expired'), id: 'two' }, WAIT);
    expectProblem(declined, 422, 'fault');
    expect(declined.json).toMatchObject({ id: 'two', name: 'Declined', data: { reason: 'expired' } });

    const batch = await post('/v1/calls', [charge('b'), charge('expired')], WAIT);
    expect(batch.status).toBe(200);
    expect(batch.json).toMatchObject([
      { status: 'succeeded', result: { orderId: 'b' } },
      { status: 'failed', error: { code: 'fault', status: 422 } },
    ]);
  });

  test('answers 502, with no stack, when the target throws', async () => {
    const { post, work } = await serve(site);
    await work();
    const failed = await post(`${TILL}/explode`, [], WAIT);
    expectProblem(failed, 502, 'target_failed', 'The drawer is stuck.');
    expect(failed.text).not.toContain('harness.ts');
  });

  test('answers 202 when the wait runs out or the server closes, and still runs', async () => {
    const { post, work, charged, server, bus } = await serve(site);
    const pending = post('/v1/calls', charge('a'), { prefer: 'wait=120' });
    const brief = await post('/v1/calls', charge('b'), { prefer: 'wait=1' });
    expect([brief.status, brief.json.status]).toEqual([202, 'queued']);
    await waitFor(async () => (await ProducerBus.producerOf(bus).transport.stats('web.Till')).waiting === 2);
    await server.close();
    expect((await pending).status).toBe(202);
    await work();
    await waitFor(() => charged.length === 2);
  });

  test('keeps its values exactly, or is refused', async () => {
    const { post, work } = await serve(site);
    await work();
    const exact = await post(`${TILL}/charge`, '{"orderId": "a", "cents": 9007199254740993}', WAIT);
    expect(exact.json.result.cents).toBe('9007199254740993');
    const rounded = await post(`${TILL}/count`, '{"cents": 9007199254740993}', WAIT);
    expectProblem(rounded, 422, 'invalid_arguments', 'web.Till.count: argument "cents"');
    expect(rounded.json.errors).toEqual([{ path: 'cents', message: expect.any(String) }]);

    expect((await post(`${TILL}/maybe`, [0], WAIT)).json.result).toBe('number 0');
    expect((await post(`${TILL}/maybe`, [null], WAIT)).json.result).toBe('object null');
    for (const n of ['', false, '5']) expectProblem(await post(`${TILL}/maybe`, { n }), 422, 'invalid_arguments');

    expect((await post(`${TILL}/count`, '\ufeff[7]', WAIT)).json.result).toBe(7);
    const marked = await post('/v1/calls', `\ufeff${JSON.stringify([charge('é')])}`, WAIT);
    expect(marked.json[0].result.orderId).toBe('é');
  });

  test('is not sent if another in its batch is bad', async () => {
    const { post, work, charged } = await serve(site);
    const batch = [charge('a'), charge('b', '12,00'), charge('c'), { ...charge('d'), method: 'chrage' }, 5];
    const refused = await post('/v1/calls', batch);
    expectProblem(refused, 422, 'invalid_arguments', 'Nothing was sent');
    expect(refused.json.errors).toMatchObject([
      { index: 1, code: 'invalid_arguments', path: '[1].cents' },
      { index: 3, code: 'unknown_method', path: '[3]' },
      { index: 4, code: 'invalid_descriptor', path: '[4]' },
    ]);
    await work();
    await post('/v1/calls', charge('last'), WAIT);
    expect(charged).toEqual([['last', 1n]]);
  });

  test.skipIf(!hasCurl)('can be made with curl, which is told of a missing header', async () => {
    const { server, work } = await serve(site);
    await work();
    const curl = async (...args) => {
      const url = `${server.url}${TILL}/charge`;
      const { stdout } = await spawnChild('curl', ['-s', '--noproxy', '*', '-w', '\n%{http_code}', ...args, url])
        .exited;
      return stdout.split('\n').map((line) => JSON.parse(line));
    };
    const json = ['-H', 'Content-Type: application/json'];
    const wait = [...json, '-H', 'Prefer: wait=30'];
    expect(await curl(...json, '-d', '["a",1]')).toMatchObject([{ status: 'queued' }, 202]);
    expect(await curl(...wait, '-d', '["b",2]')).toMatchObject([{ result: { cents: '2' } }, 200]);
    expect(await curl(...wait, '-d', '["expired",2]')).toMatchObject([{ name: 'Declined' }, 422]);
    const hint = expect.stringContaining('"Content-Type: application/json"');
    expect(await curl('-d', '["a",1]')).toMatchObject([{ detail: hint }, 415]);
  });
});

describeRabbit('an endpoint whose broker fails', (site) => {
  test('says which calls of a batch were stored', async () => {
    const place = await site.fresh();
    const here = { fresh: async () => place };
    const { work, charged } = await serve(here);
    await work();
    // The worker has declared its own queue. The other is missing, and this account may not declare it.
    const { post } = await serve(here, { bus: { declare: false, sendTimeout: '2s' } });
    const answer = await post('/v1/calls', [charge('a'), NAP, charge('b')]);
    expectProblem(answer, 503, 'outcome_unknown', '2 stored, 1 not sent and 0 unknown');
    expect(answer.json.calls).toMatchObject([
      { index: 0, status: 'queued' },
      { index: 1, status: 'not_sent', error: { code: 'not_found' } },
      { index: 2, status: 'queued' },
    ]);
    await waitFor(() => charged.length === 2);
  });

  test('answers 503 while it is away, and recovers', async () => {
    const place = await site.fresh();
    const proxy = await tcpProxy(place.broker);
    const through = { fresh: async () => ({ ...place, broker: proxy.url }) };
    const { get, post } = await serve(through, { bus: { sendTimeout: '300ms' } });
    expect((await get('/readyz')).status).toBe(200);
    await proxy.refuse();
    await proxy.cut();
    await waitFor(async () => (await get('/readyz')).status === 503);
    expect((await get('/healthz')).status).toBe(200);
    for (const body of [charge('a'), [charge('a'), charge('b')]]) {
      const answer = await post('/v1/calls', body);
      expectProblem(answer, 503, 'unavailable');
      expect(answer.headers.get('retry-after')).toBe('1');
    }
    await proxy.restore();
    await waitFor(async () => (await post('/v1/calls', charge('c'))).status === 202);
  });

  test('passes on an Idempotency-Key, which needs the ledger', async () => {
    const { post } = await serve(site);
    const key = { 'idempotency-key': 'k' };
    expectProblem(await post('/v1/calls', charge('a'), key), 501, 'needs_store', 'CALLBUS_STORE');
    expectProblem(await post('/v1/calls', [charge('a')], key), 501, 'needs_store');
    expectProblem(await post('/v1/calls', { ...charge('a'), idempotencyKey: 'j' }, key), 400, 'invalid_descriptor');
  });
});
