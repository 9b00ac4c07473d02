import { contract, currentCall, defineApp, fault, implement, method, param, t } from 'callbus';
import { describe, expect, test } from 'vitest';
import { describeEachBroker, waitFor } from '../support/index.js';
import { failureOf, latch, serve, traced } from './harness.js';

const Refused = fault('Refused', t.Object({ at: t.Date() }));
const Job = contract('test.Channel', {
  run: method({ params: [param.optional('n', t.Integer())], returns: t.String(), faults: [Refused] }),
});

/** A service that opens the resources in order, and then runs the body. */
const using = (resources, run, options?) =>
  implement(
    Job,
    async (scope) => {
      for (const one of resources) await scope.use(one);
      return { run: (n) => run(scope, n) };
    },
    options,
  );

const aborted = () => new Promise((resolve) => currentCall().signal.addEventListener('abort', resolve));

describeEachBroker('the channel', (site) => {
  async function call(resources, run, options?) {
    const served = await serve(site, [using(resources, run, options)]);
    return { ...served, answer: served.bus.client(Job).run() };
  }

  test('opens each resource once, and closes them in reverse before the reply', async () => {
    const events = [];
    const results = [];
    const inner = traced('inner', events);
    const outer = traced('outer', events, {
      open: (_call, scope) => scope.use(inner),
      close: ({ result }) => results.push(result),
    });
    const { answer } = await call([outer, inner, outer], () => 'done');
    events.push(await answer);
    expect(events).toEqual(['open inner', 'open outer', 'close outer', 'close inner', 'done']);
    expect(results).toEqual(['done']);
  });

  test('aborts in reverse with what was thrown, and an abort that throws hides nothing', async () => {
    const events = [];
    const seen = [];
    const boom = new RangeError('boom');
    const first = traced('a', events, { abort: (error) => seen.push(error) });
    const second = traced('b', events, { abort: () => Promise.reject(new Error('abort failed')) });
    const { answer, lines } = await call([first, second], () => Promise.reject(boom));
    const error = await failureOf(answer);
    expect(error).toMatchObject({ code: 'target_failed', name: 'RangeError', message: 'test.Channel.run: boom' });
    expect(error.cause).toBeUndefined();
    expect(events).toEqual(['open a', 'open b', 'abort b', 'abort a']);
    expect(seen).toEqual([boom]);
    expect(lines.some((line) => line.error?.message === 'abort failed' && line.callId === error.id)).toBe(true);
  });

  test('a close that throws faults the call, and aborts that resource and the remaining ones', async () => {
    const events = [];
    const failing = traced('b', events, { close: () => Promise.reject(new Refused({ at: new Date() })) });
    const { answer } = await call([traced('a', events), failing, traced('c', events)], () => 'done');
    await failureOf(answer);
    expect(events.slice(3)).toEqual(['close c', 'close b', 'abort b', 'abort a']);
  });

  test('an open that throws aborts what was opened before it', async () => {
    const events = [];
    const failing = traced('b', events, { open: () => Promise.reject(new Error('no pool')) });
    const { answer } = await call([traced('a', events), failing], () => 'done');
    expect(await failureOf(answer)).toMatchObject({ code: 'target_failed', message: 'test.Channel.run: no pool' });
    expect(events).toEqual(['open a', 'abort a']);
  });

  test.each([
    [42, 'invalid_result', 'the result must be a string, but got the number 42'],
    ['x'.repeat(1_100_000), 'too_large', 'the result has 1100002 bytes'],
  ])('a result that cannot travel is found before the close (%#)', async (result, code, text) => {
    const events = [];
    const { answer } = await call([traced('a', events)], () => result);
    expect(await failureOf(answer)).toMatchObject({ code, message: expect.stringContaining(text) });
    expect(events).toEqual(['open a', 'abort a']);
  });

  test('a declared fault aborts, and reaches the caller as its class', async () => {
    const events = [];
    const at = new Date('2030-01-02T03:04:05.678Z');
    const { answer } = await call([traced('a', events)], () => Promise.reject(new Refused({ at })));
    const error = await failureOf(answer);
    expect(error).toBeInstanceOf(Refused);
    expect(error.data).toEqual({ at });
    expect(events).toEqual(['open a', 'abort a']);
  });

  test('a resource that the method did not await is still closed', async () => {
    const events = [];
    const slow = traced('slow', events, { open: () => new Promise((resolve) => setImmediate(resolve)) });
    const { answer } = await call([], (scope) => (void scope.use(slow), 'done'));
    await answer;
    expect(events).toEqual(['open slow', 'close slow']);
  });

  test('a timeout aborts the signal, waits for the method, and discards its late result', async () => {
    const events = [];
    const { answer } = await call([traced('a', events)], () => aborted().then(() => 'late'), { timeout: 30 });
    expect(await failureOf(answer)).toMatchObject({
      code: 'target_failed',
      message: expect.stringContaining('timed out after 30ms'),
    });
    expect(events).toEqual(['open a', 'abort a']);
  });

  test('past the grace the channel is aborted under the method, and a late open is aborted too', async () => {
    const events = [];
    const gate = latch();
    const late = traced('late', events, { open: () => gate.opened });
    const { answer } = await call([traced('a', events), late], () => 'never', { timeout: 30, grace: 30 });
    await failureOf(answer);
    gate.open();
    await waitFor(() => events.length === 4);
    expect(events).toEqual(['open a', 'abort a while running', 'open late', 'abort late']);
  });

  test('once the close has begun, a timeout cannot win', async () => {
    const slow = traced('a', [], { close: () => new Promise((resolve) => setTimeout(resolve, 600)) });
    const { answer } = await call([slow], () => 'done', { timeout: 300, grace: 0 });
    expect(await answer).toBe('done');
  });

  test('the worker survives anything that a service throws or returns', async () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const loop = new Error('x'.repeat(5_000_000));
    loop.cause = loop;
    const getter = Object.defineProperty(new Error(), 'message', { get: () => proxy.x });
    const oddities = [undefined, null, 7n, Symbol('s'), Object.create(null), proxy, loop, getter, () => 1];
    const run = (_scope, n) => {
      if (n % 2 === 0) throw oddities[n / 2];
      return oddities[(n - 1) / 2];
    };
    const { bus } = await serve(site, [using([], run)]);
    for (let n = 0; n < oddities.length * 2; n++) {
      const error = await failureOf(bus.client(Job).run(n));
      expect(n % 2 === 0 ? ['target_failed'] : ['invalid_result', 'target_failed']).toContain(error.code);
      expect(error.message.length).toBeLessThan(2100);
    }
  });

  test('runs as many calls at once as its concurrency, and no more', async () => {
    const gate = latch();
    let [running, most] = [0, 0];
    const run = async () => {
      most = Math.max(most, ++running);
      await gate.opened;
      running--;
      return 'done';
    };
    const { bus } = await serve(site, [using([], run, { concurrency: 3 })]);
    const answers = Promise.all(Array.from({ length: 20 }, (_, n) => bus.client(Job).run(n)));
    await waitFor(() => running === 3);
    gate.open();
    expect(await answers).toHaveLength(20);
    expect(most).toBe(3);
  });

  test('currentCall is the same under every await, and a nested request inherits from it', async () => {
    const calls = [];
    const run = async (scope, n) => {
      await new Promise((resolve) => setImmediate(resolve));
      calls.push(currentCall());
      return n === 1 ? scope.bus.client(Job).run(2) : 'inner';
    };
    const { bus } = await serve(site, [using([], run)]);
    const options = { id: 'outer', correlationId: 'checkout-7', headers: { tenant: 'a' }, timeout: '20s' };
    expect(await bus.request(Job, (job) => job.run(1), options)).toBe('inner');
    const [outer, inner] = calls;
    expect(outer).toMatchObject({ id: 'outer', correlationId: 'checkout-7', attempt: 1, headers: { tenant: 'a' } });
    expect(inner).toMatchObject({ correlationId: 'checkout-7', deadline: outer.deadline });
    expect(inner.id).not.toBe('outer');
    expect(currentCall).toThrow(/only under a method/);
  });
});

describe('a mistake in an app is found before it starts', () => {
  const target = { run: () => 'done' };
  test.each([
    [() => implement(Job, {}), /has no method "run"/],
    [() => implement(Job, class Runner {}), /pass an instance/],
    [() => implement(undefined, target), /needs a contract/],
    [() => implement(Job, target, { concurency: 3 }), /Did you mean "concurrency"/],
    [() => implement(Job, target, { concurrency: 0 }), /"concurrency" must be a whole number/],
    [() => implement(Job, target, { timeout: 'soon' }), /"timeout" must be milliseconds or text/],
    [() => implement(Job, target, { methods: { rum: {} } }), /Did you mean "run"/],
    [() => defineApp({ services: [implement(Job, target), implement(Job, target)] }), /implemented twice/],
  ])('%s', (make, message) => {
    expect(make).toThrow(message);
  });
});
