import { defineApp, schedule, startWorker } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { describeEachLedger, producerOf } from '../ledger/harness.js';
import { collectingLogger, waitFor } from '../support/index.js';
import { charge, embedded, expectProblem, serve, Till } from './harness.js';

const ops = { authorization: 'Bearer 0ps' };
const NEW_YEAR = expect.stringMatching(/-12-31T15:00:00.000Z$/);
const namesIn = ({ json }) => json.map(({ name }) => name);

describeEachLedger('schedules over HTTP', (site) => {
  test("are set, paused, triggered and removed, and their calls carry the token's name", async () => {
    const { bus, get, send, work } = await serve(site, { tokens: 'ops:0ps:admin' });
    await work();
    const path = '/v1/schedules/who:1';
    const body = { cron: '@yearly', timeZone: 'Asia/Tokyo', overlap: 'skip', interface: 'old.Till', method: 'whoami' };
    expect((await send('PUT', path, body, ops)).json).toEqual({ name: 'who:1' });
    const listed = { ...body, name: 'who:1', interface: Till.name, declared: false, paused: false };
    expect((await get('/v1/schedules', ops)).json).toEqual([{ ...listed, next: [NEW_YEAR, NEW_YEAR, NEW_YEAR] }]);
    expect((await send('POST', `${path}/pause`, undefined, ops)).json).toEqual({ ...listed, paused: true, next: [] });

    const { json, headers } = await send('POST', `${path}/trigger`, undefined, ops);
    expect([headers.get('location'), await bus.result(json.id)]).toEqual([`/v1/calls/${json.id}`, 'ops']);
    const resumed = await send('POST', `${path}/resume`, undefined, ops);
    expect(resumed.json).toMatchObject({ paused: false, lastCallId: json.id, next: { length: 3 } });

    await send('PUT', path, { ...body, cron: '* * * * * *' }, ops);
    const { lastCallId } = await waitFor(async () => (await get('/v1/schedules', ops)).json.find((s) => s.lastTickAt));
    expect(await bus.result(lastCallId)).toBe('ops');
    expect((await send('DELETE', path, undefined, ops)).json).toMatchObject({
      next: [],
      lastTickAt: expect.any(String),
    });
    expect((await get('/v1/schedules', ops)).json).toEqual([]);
  });
});

test('pages hold the stored schedules, the declared ones, and those that a worker only reports', async () => {
  const { bus, get, send } = await serve(embedded);
  const refund = (till) => till.refund('o');
  for (const name of ['a', 'Z', 'c', 'é']) await bus.schedules.set(name, '@yearly', Till, refund);
  const app = defineApp({ schedules: [schedule('b', '@yearly', Till, refund)] });
  const worker = await startWorker(app, { bus, logger: collectingLogger().logger });
  onTestFinished(() => worker.stop());
  await waitFor(async () => (await bus.schedules.list()).length === 5);
  // This is all that a worker of 0.1.0 does about its schedules.
  const reported = { name: 'd', cron: '@daily', timeZone: undefined, interface: Till.name, method: 'refund' };
  await producerOf(bus).ledger.workers.join('released', () => ({ services: [], schedules: [reported] }));

  expect(namesIn(await get('/v1/schedules'))).toEqual(['Z', 'a', 'b', 'c', 'd', 'é']);
  expect(namesIn(await get('/v1/schedules?limit=2'))).toEqual(['Z', 'a']);
  expect(namesIn(await get('/v1/schedules?limit=2&after=a'))).toEqual(['b', 'c']);
  expect(namesIn(await get('/v1/schedules?limit=2&after=c'))).toEqual(['d', 'é']);

  await send('POST', '/v1/schedules/b/pause');
  expect((await get('/v1/schedules?limit=1&after=a')).json).toMatchObject([{ declared: true, paused: true, next: [] }]);
  expectProblem(await send('DELETE', '/v1/schedules/b'), 409, 'conflict', 'declared');
  expectProblem(await send('PUT', '/v1/schedules/b', { cron: '@daily', ...charge('o') }), 409, 'conflict', 'declared');
});

test('a bad schedule is refused by name, and a name that cannot stand in a path goes in the query', async () => {
  const { get, send } = await serve(embedded);
  const put = (fields, name = 's') =>
    send('PUT', `/v1/schedules/${name}`, { cron: '@daily', ...charge('o'), ...fields });
  for (const [fields, words] of [
    [{ cron: undefined }, '"cron"'],
    [{ cron: '61 * * * *' }, 'cron expression'],
    [{ timeZone: 'Mars/Base' }, '"timeZone"'],
    [{ overlap: 'never' }, '"overlap"'],
    [{ principal: 'boss' }, 'principal'],
    [{ id: 'once' }, '"id"'],
    [{ method: undefined }, 'method'],
  ]) {
    expectProblem(await put(fields), 400, 'invalid_descriptor', words);
  }
  expectProblem(await put({}, 'a%20b'), 400, 'invalid_descriptor', 'name');
  expectProblem(await put({ args: ['o', 'many'] }), 422, 'invalid_arguments', 'cents');
  expectProblem(await put({ method: 'steal' }), 404, 'unknown_method');
  expectProblem(await get('/v1/schedules?limit=1001'), 400, 'invalid_descriptor', '"limit"');
  for (const end of ['/pause', '/resume', '/trigger', '']) {
    expectProblem(await send(end ? 'POST' : 'DELETE', `/v1/schedules/s${end}`), 404, 'not_found', '"s"');
  }
  await put({}, '-?scheduleName=..');
  expect(namesIn(await get('/v1/schedules'))).toEqual(['..']);
});
