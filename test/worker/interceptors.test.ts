import {
  cacheResults,
  CallError,
  capture,
  contract,
  currentCall,
  defineApp,
  implement,
  intercept,
  method,
  param,
  t,
} from 'callbus';
import { createHarness } from 'callbus/testing';
import { expect, onTestFinished, test } from 'vitest';
import { waitFor } from '../support/index.js';

const Query = t.Object({ a: t.BigInt(), b: t.Optional(t.Integer()) });
const Rates = contract('test.Rates', {
  get: method({ params: [param('query', Query)], returns: t.Object({ run: t.Integer(), at: t.Date() }) }),
  note: method({ returns: t.String() }),
  relay: method(),
});

async function start(workerSide, producerSide = []) {
  const state = { runs: 0, factories: 0 };
  const service = implement(Rates, (scope) => {
    state.factories++;
    return {
      get: ({ a }) =>
        a < 0n ? Promise.reject(new Error(`run ${++state.runs}`)) : { run: ++state.runs, at: new Date(0) },
      note: () => currentCall().headers.tenant ?? 'nobody',
      relay: () => scope.send(Rates, (rates) => rates.note()),
    };
  });
  const app = defineApp({ services: [service], interceptors: workerSide });
  const harness = await createHarness(app, { interceptors: producerSide });
  onTestFinished(() => harness.close());
  return { harness, state, rates: harness.bus.client(Rates) };
}

test('interceptors of one shape run on both sides, first outermost, where their patterns match', async () => {
  const events = [];
  const tracing = (name, patterns) =>
    intercept(patterns, async (call, next) => {
      events.push(`${name} ${call.side} ${call.mode} ${call.args[0].a}`);
      const result = await next();
      events.push(`${name} got ${result.run}`);
      return result;
    });
  const list = [tracing('A', 'test.*'), tracing('X', ['test.*', '!*.get']), tracing('B', '*.Rates.get')];
  const { rates } = await start(list, list);
  await rates.get({ a: 5n });
  expect(events).toEqual([
    ...['A producer request 5', 'B producer request 5', 'A worker request 5', 'B worker request 5'],
    ...['B got 1', 'A got 1', 'B got 1', 'A got 1'],
  ]);
});

test("a producer's headers travel with requests, descriptors and child calls", async () => {
  const tenant = intercept('*', (call, next) => ((call.headers.tenant = 'acme'), next()));
  const { rates, harness } = await start([], [tenant]);
  expect(await rates.note()).toBe('acme');
  await harness.bus.sendDescriptor(capture(Rates, (r) => r.relay()));
  await harness.drain();
  expect(harness.sent(Rates).map(({ descriptor }) => descriptor.headers)).toEqual(Array(3).fill({ tenant: 'acme' }));
});

test('a send that an interceptor drops is not reported as stored', async () => {
  const { harness } = await start([], [intercept('*', () => undefined)]);
  await expect(harness.bus.send(Rates, (r) => r.note())).rejects.toMatchObject({ code: 'cancelled' });
  expect(harness.sent(Rates)).toEqual([]);
});

test("a worker's refusal keeps its code, runs no factory, and is not retried", async () => {
  const { harness, state } = await start([intercept('*', () => Promise.reject(new CallError('forbidden', 'No.')))]);
  await harness.bus.send(Rates, (r) => r.note());
  await harness.drain();
  expect(await harness.bus.dead.list()).toMatchObject([{ attempts: 1, error: { code: 'forbidden' } }]);
  expect(state.factories).toBe(0);
});

test("an interceptor's own result is held to the contract", async () => {
  const { rates } = await start([intercept('*', () => 42)]);
  await expect(rates.note()).rejects.toMatchObject({ code: 'invalid_result' });
});

test.each(['worker', 'producer'])('the cache in a %s keeps copies of successes, within its bound', async (side) => {
  const cache = [cacheResults('*.get', { maxEntries: 2 })];
  const { rates } = await (side === 'worker' ? start(cache) : start([], cache));
  (await rates.get({ a: 1n, b: 2 })).run = 99;
  expect(await rates.get({ b: 2, a: 1n })).toEqual({ run: 1, at: new Date(0) });
  await expect(rates.get({ a: -1n })).rejects.toThrow('run 2');
  await expect(rates.get({ a: -1n })).rejects.toThrow('run 3');
  await rates.get({ a: 2n });
  await rates.get({ a: 3n });
  expect((await rates.get({ a: 1n, b: 2 })).run).toBe(6);
});

test('the cache keeps principals apart, and forgets in time', async () => {
  const as = async ({ harness }, principal) =>
    (await harness.run({ ...capture(Rates, (r) => r.get({ a: 1n })), principal })).run;
  const lasting = await start([cacheResults('*')]);
  expect([await as(lasting, 'web'), await as(lasting, 'ops'), await as(lasting, 'web')]).toEqual([1, 2, 1]);
  const brief = await start([cacheResults('*', { ttl: 20 })]);
  await waitFor(async () => (await as(brief, 'web')) === 2);
});

test('a pattern that could match nothing is refused', () => {
  expect(() => intercept('charge', (_call, next) => next())).toThrow(/a pattern looks like/);
});
