import { expect, onTestFinished, test } from 'vitest';
import { startHttp } from '../../src/http/server.js';
import { connected, ids, Pay, shop } from '../client/harness.js';
import { collectingLogger, waitFor } from '../support/index.js';
import { embeddedSite } from '../support/suites.js';
import { client, expectProblem } from './harness.js';

const OPS = { authorization: 'Bearer ops-secret' };

async function endpoint() {
  const site = await shop(embeddedSite);
  await site.park(['a', 'b/1', 'c'], 'It broke.');
  const { logger, lines } = collectingLogger({ level: 'warn' });
  const tokens = 'ops:ops-secret:admin,web:web-secret:*';
  const bus = await connected(site.place);
  const server = await startHttp({ bus, contracts: [Pay], tokens, host: '127.0.0.1', port: 0, logger, api: true });
  onTestFinished(() => server.close());
  return { ...site, ...client(server.url), url: server.url, audit: lines };
}

test('parked calls are for an admin alone', async () => {
  const { ask, bus } = await endpoint();
  for (const route of ['GET ', 'GET /a', 'POST /a/replay', 'DELETE /a', 'POST /replay', 'POST /discard']) {
    const [method, path] = route.split(' ');
    expectProblem(await ask(`/v1/dead${path}`, { method }), 401, 'unauthenticated');
    const headers = { authorization: 'Bearer web-secret' };
    expectProblem(await ask(`/v1/dead${path}`, { method, headers }), 403, 'forbidden');
  }
  expect(await bus.dead.count()).toBe(4);
});

test('parked calls are listed by page and by filter, and a mistyped query is refused', async () => {
  const { get, publish, parked } = await endpoint();
  const listed = async (query) => ids((await get(`/v1/dead?${query}`, OPS)).json);
  expect(await listed('')).toEqual(['a', 'b/1', 'c', 'note']);
  expect(await listed('limit=1&after=b%2F1')).toEqual(['c']);
  expect(await listed('code=target_failed&since=2020-01-01T00:00:00Z')).toEqual(['note']);
  expect(await listed('before=2020-01-01T00:00:00Z')).toEqual([]);
  for (const query of ['limit=0', 'limit=1001', 'limit=', 'cod=fault', 'code=x', 'since=2020', 'method=a&method=b']) {
    expectProblem(await get(`/v1/dead?${query}`, OPS), 400, 'invalid_descriptor');
  }
  expect((await get('/v1/dead/b%2F1', OPS)).json).toMatchObject({ id: 'b/1', descriptor: { args: ['b/1', '500'] } });
  expectProblem(await get('/v1/dead/gone', OPS), 404, 'not_found');

  await publish(Buffer.from([0xff]));
  await parked(5);
  expect((await get('/v1/dead?code=invalid_descriptor', OPS)).json).toMatchObject([{ bodyBytes: 1 }]);

  await publish(Buffer.from('{"id":"long","interface":"parked.Pay","method":"charge","args":["o",9007199254740993]}'));
  await parked(6);
  expect((await get('/v1/dead/long', OPS)).text).toContain('"args":{"order":"o","cents":9007199254740993}');
});

test('parked calls are replayed and discarded, and the log says by whom', async () => {
  const { post, ask, url, bus, ran, state, audit, worker, start } = await endpoint();
  // The endpoint's own contracts validate a correction.
  await worker.stop();
  expectProblem(await post('/v1/dead/a/replay', { args: ['a', 'lots'] }, OPS), 422, 'invalid_arguments');
  for (const body of [{ arg: [] }, ['a', 1], '{']) {
    expectProblem(await post('/v1/dead/a/replay', body, OPS), 400, 'invalid_descriptor');
  }
  for (const body of ['', {}, { filter: [] }, { filter: null }, { filter: { metod: 'x' } }, { method: 'x' }]) {
    expectProblem(await post('/v1/dead/discard', body, OPS), 400, 'invalid_descriptor');
  }
  expectProblem(await post('/v1/dead/discard?code=fault', { filter: {} }, OPS), 400, 'invalid_descriptor');

  const corrected = await post('/v1/dead/a/replay', '{"args":["a",-9007199254740993]}', OPS);
  expect([corrected.status, corrected.json]).toEqual([202, { id: 'a', status: 'queued' }]);
  expect((await ask('/v1/dead/note/replay', { method: 'POST', headers: OPS })).status).toBe(202);
  expect((await fetch(`${url}/v1/dead/c`, { method: 'DELETE', headers: OPS })).status).toBe(204);
  expectProblem(await ask('/v1/dead/c', { method: 'DELETE', headers: OPS }), 404, 'not_found');
  expect((await post('/v1/dead/replay', { filter: { code: 'fault' } }, OPS)).json).toEqual({ replayed: 1 });
  state.mended = true;
  await start();
  await waitFor(async () => ran.length === 2 && (await bus.dead.count()) === 1);
  expect(ran).toContainEqual({ id: 'a', args: ['a', -9007199254740993n, undefined] });
  expect((await post('/v1/dead/discard', { filter: {} }, OPS)).json).toEqual({ discarded: 1 });

  expect(audit).toMatchObject([
    { principal: 'ops', action: 'replay', callId: 'a', corrected: true },
    { principal: 'ops', action: 'replay', callId: 'note', corrected: false },
    { principal: 'ops', action: 'discard', callId: 'c' },
    { principal: 'ops', action: 'replay', filter: { code: 'fault' }, count: 1 },
    { principal: 'ops', action: 'discard', count: 1 },
  ]);
});

test('a call is reached by any id, also one that is a route or a step of a path', async () => {
  const { get, post, url, park, worker, bus } = await endpoint();
  const awkward = ['groups', 'replay', 'discard', '.', '..', '-'];
  await park(awkward);
  await worker.stop();
  expect((await get('/v1/dead/groups', OPS)).json).toMatchObject({ total: 10 });
  for (const id of ['replay', 'discard', '-']) expect((await get(`/v1/dead/${id}`, OPS)).json.id).toBe(id);
  for (const id of ['groups', 'replay', 'discard']) {
    expect((await post(`/v1/dead/${id}/check`, { args: ['a', '1'] }, OPS)).json).toEqual({ valid: true });
  }
  for (const id of awkward) {
    expect((await get(`/v1/dead/-?callId=${id}`, OPS)).json.id).toBe(id);
    const { headers } = await post(`/v1/dead/-/replay?callId=${id}`, {}, OPS);
    expect((await get(headers.get('location'), OPS)).json).toMatchObject({ id, status: 'queued' });
    expect((await post(`/v1/calls/-/cancel?callId=${id}`, {}, OPS)).json).toEqual({ id, status: 'cancelled' });
  }
  for (const path of ['a?callId=c', '-?callId=a&callId=c']) {
    expectProblem(await get(`/v1/dead/${path}`, OPS), 400, 'invalid_descriptor');
  }
  await fetch(`${url}/v1/dead/-?callId=c`, { method: 'DELETE', headers: OPS });
  expect(ids(await bus.dead.list())).toEqual(['a', 'b/1', 'note']);
});
