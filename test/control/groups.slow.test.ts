import { setTimeout as sleep } from 'node:timers/promises';
import { currentCall, implement } from 'callbus';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { describeEachLedger, sqlIn } from '../ledger/harness.js';
import { spawnNode, waitFor } from '../support/index.js';
import { latch, serve } from '../worker/harness.js';
import { fail, grind, hold, Mill, mill } from './harness.js';

const sendMany = (bus, count, call, options) =>
  Promise.all(Array.from({ length: count }, (_, n) => bus.send(Mill, call(n), options?.(n))));

/** A worker process whose every call prints its text and never ends. */
const stuckWorker = (place, options) =>
  spawnNode([
    '--input-type=module',
    '-e',
    `import { contract, defineApp, implement, method, param, startWorker, t } from 'callbus';
     const Mill = contract('control.Mill', { grind: method({ params: [param('text', t.String())], returns: t.String() }) });
     const grind = (text) => new Promise(() => console.log('started ' + text));
     await startWorker(defineApp({ services: [implement(Mill, { grind }, ${JSON.stringify(options)})] }), ${JSON.stringify(place)});`,
  ]);

describeEachLedger('groups', (site) => {
  test("take turns, so one's backlog does not delay another's call", async () => {
    const { bus, ran, work } = await mill(site, { idle: true, concurrency: 4 });
    const backlog = await sendMany(
      bus,
      600,
      (n) => grind(`a${n}`),
      () => ({ group: 'a' }),
    );
    await bus.send(Mill, grind('b'), { group: 'b' });
    const urgent = await bus.send(Mill, grind('urgent'), { group: 'a', priority: 'high' });
    expect(await bus.groups()).toEqual([
      { interface: Mill.name, group: 'a', waiting: 601, delayed: 0, running: 0 },
      { interface: Mill.name, group: 'b', waiting: 1, delayed: 0, running: 0 },
    ]);
    await work();
    await backlog.at(-1).result();
    expect([ran[0], ran.indexOf('b') < 20, (await urgent.status()).group]).toEqual(['urgent', true, 'a']);
    expect(ran.filter((text) => text[0] === 'a')).toEqual(backlog.map((_, n) => `a${n}`));
  });

  test('answer requests, retry, park and replay like any call', async () => {
    const { bus, place } = await mill(site, { groups: { concurrency: 1 } });
    const group = 'é "\0';
    expect(await bus.request(Mill, grind('a'), { group })).toBe('a');
    expect(await (await bus.send(Mill, fail('b', 2), { group })).result()).toBe('b');
    const parked = await bus.send(Mill, fail('c', 9), { group });
    await expect(parked.result()).rejects.toThrow('c');
    await bus.dead.replay(parked.id);
    await waitFor(async () => (await parked.status()).history.length === 6 && (await parked.status()).parked);
    await bus.dead.discard(parked.id);
    const cancelled = await bus.send(Mill, grind('d'), { group, delay: '1h' });
    expect(await cancelled.cancel()).toBe(true);
    expect(await sqlIn(place, 'select * from callbus_queue')).toEqual([]);
  });

  test('each have their own rate limit, and one that waits holds no slot', async () => {
    const starts = [];
    const target = { grind: (text) => (starts.push([text, performance.now()]), text), hold() {}, fail() {} };
    const services = [implement(Mill, target, { concurrency: 1, groups: { rateLimit: { calls: 1, per: '1h' } } })];
    const { bus } = await serve(site, services);
    await sendMany(
      bus,
      10,
      () => grind('a'),
      () => ({ group: 'a' }),
    );
    await (await bus.send(Mill, grind('b'), { group: 'b' })).result();
    await bus.send(Mill, grind('b'), { group: 'b' });
    await (await bus.send(Mill, grind('none'), { delay: 300 })).result();
    expect(starts.map(([text]) => text).sort()).toEqual(['a', 'b', 'none']);
  });

  test.each([
    ['its group', { groups: { concurrency: 2 } }, { group: 'g' }],
    ['totalConcurrency', { totalConcurrency: 2 }, {}],
  ])('a killed worker gives back the slots of %s', async (_name, limits, options) => {
    const { bus, place, ran, work } = await mill(site, { idle: true, ...limits });
    const child = stuckWorker(place, limits);
    const calls = await sendMany(
      bus,
      2,
      (n) => grind(`${n}`),
      () => options,
    );
    await Promise.all([child.waitForLine('started 0'), child.waitForLine('started 1')]);
    await work();
    calls.push(
      ...(await sendMany(
        bus,
        6,
        (n) => grind(`later ${n}`),
        () => options,
      )),
    );
    await sleep(800);
    expect([ran, child.lines.filter((line) => line.startsWith('started')).length]).toEqual([[], 2]);
    child.kill('SIGKILL');
    expect(await Promise.all(calls.map((call) => call.result()))).toHaveLength(8);
  });

  test('on several workers pass no limit, keep the order of keys, and strand no call', async () => {
    const [running, peaks, order] = [new Map(), new Map(), new Map()];
    const full = latch();
    async function work(text) {
      const { group = 'none', key, n, ms, fails } = JSON.parse(text);
      for (const name of [group, 'all']) {
        running.set(name, (running.get(name) ?? 0) + 1);
        peaks.set(name, Math.max(peaks.get(name) ?? 0, running.get(name)));
      }
      // The first calls go on only once the limit is reached, which shows that it is the limit that holds them.
      if (running.get('all') === 5) full.open();
      await full.opened;
      await sleep(ms);
      for (const name of [group, 'all']) running.set(name, running.get(name) - 1);
      if (currentCall().attempt <= fails) throw new Error('not yet');
      if (key) order.set(key, [...(order.get(key) ?? []), n]);
      return text;
    }
    const limits = {
      concurrency: 8,
      totalConcurrency: 5,
      groups: { concurrency: 2 },
      retry: { attempts: 3, delay: 1 },
    };
    const { bus, start, place } = await serve(site, [implement(Mill, { grind: work, hold, fail }, limits)]);
    const others = [await start(), await start()];
    const plans = fc.record({
      group: fc.constantFrom('a', 'a', 'a', 'b', 'c', undefined),
      key: fc.constantFrom('k', 'l', undefined, undefined, undefined),
      delay: fc.constantFrom(undefined, undefined, 30),
      ms: fc.integer({ min: 0, max: 30 }),
      fails: fc.constantFrom(0, 0, 0, 1),
      then: fc.constantFrom('nothing', 'nothing', 'nothing', 'nothing', 'cancel', 'reschedule'),
    });
    await bus.pause(Mill);
    const calls = [];
    for (const [n, { then, group, key, delay, ...rest }] of fc.sample(plans, { seed: 15, numRuns: 160 }).entries()) {
      if (n === 80) await bus.resume(Mill);
      if (n === 120) await others.pop().stop();
      const call = await bus.send(Mill, grind(JSON.stringify({ n, group, key, ...rest })), { group, key, delay });
      if (then === 'reschedule') await bus.reschedule(call.id, { delay: 10 });
      if (then !== 'cancel' || !(await call.cancel())) calls.push(call);
    }
    await Promise.all(calls.map((call) => call.result()));
    expect(peaks.get('all')).toBe(5);
    expect(Math.max(peaks.get('a'), peaks.get('b'), peaks.get('c'))).toBeLessThanOrEqual(2);
    for (const seen of order.values()) expect(seen).toEqual(seen.toSorted((a, b) => a - b));
    await waitFor(async () => (await sqlIn(place, 'select * from callbus_queue')).length === 0);
  });
});

describeEachLedger('a nested request', (site) => {
  test("gets no room in its caller's full group, and does in another", async () => {
    const target = (scope) => ({
      grind: (text) => text,
      hold: (group) =>
        scope.bus
          .request(Mill, grind('ran'), { group, timeout: group === 'a' ? 400 : '30s' })
          .catch(({ code }) => code),
    });
    const { bus } = await serve(site, [implement(Mill, target, { groups: { concurrency: 1 } })]);
    expect(await bus.request(Mill, hold('b'), { group: 'a' })).toBe('ran');
    expect(await bus.request(Mill, hold('a'), { group: 'a' })).toBe('deadline_exceeded');
  });
});

describeEachLedger("a key's next call", (site) => {
  test('does not wait for the backlog again', async () => {
    const { bus, ran, work } = await mill(site, { idle: true, concurrency: 1 });
    const keyed = await sendMany(
      bus,
      3,
      (n) => grind(`k${n}`),
      () => ({ key: 'k' }),
    );
    await sleep(200);
    await sendMany(bus, 1000, () => grind('backlog'));
    await work();
    await keyed[2].result();
    expect(ran.indexOf('k2')).toBeLessThan(500);
  });
});
