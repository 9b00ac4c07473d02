import { setTimeout as sleep } from 'node:timers/promises';
import { defineApp, retryAfter, startWorker } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import {
  collectingLogger,
  describeEachBroker,
  describePostgres,
  describeRabbit,
  tcpProxy,
  waitFor,
} from '../support/index.js';
import { latch, serve } from './harness.js';
import { inject, Jobs, jobs, names, Refused, send, stats, untilAborted } from './jobs.js';
import { describeEachLedger, reaches, withPostgres } from './ledgers.js';

async function keepsOrder(site) {
  const keys = names('key', 5);
  const events = Object.fromEntries(keys.map((key) => [key, []]));
  const act = async (name, { attempt }) => {
    const [key, step] = name.split('/');
    events[key].push(`start ${step}`);
    await sleep(2);
    events[key].push(`end ${step}`);
    if (step % 4 === 1 && attempt === 1) throw retryAfter(10);
  };
  const workers = [jobs(act, { concurrency: 1 }), jobs(act, { concurrency: 1 })];
  const { bus, start } = await serve(site, [workers[0].service]);
  await start([workers[1].service]);
  const steps = names('', 6);
  const calls = await Promise.all(steps.flatMap((step) => keys.map((key) => send(bus, `${key}/${step}`, { key }))));
  await Promise.all(calls.map((call) => call.result()));

  const expected = steps
    .flatMap((step) => (step % 4 === 1 ? [step, step] : [step]))
    .flatMap((step) => [`start ${step}`, `end ${step}`]);
  expect(events).toEqual(Object.fromEntries(keys.map((key) => [key, expected])));
  expect(workers.map(({ starts }) => starts.length > 0)).toEqual([true, true]);
}

const IN_ORDER = 'run one at a time and in order, across workers and through retries';
const namesOf = (starts) => starts.map(({ name }) => name);

describePostgres('with PostgreSQL', () => {
  describeRabbit('calls with one key (RabbitMQ)', (site) => {
    test(IN_ORDER, () => keepsOrder(withPostgres(site)));

    test('wait for a request whose worker has lost the broker but runs on', async () => {
      const gate = latch();
      const place = await withPostgres(site).fresh();
      const proxy = await tcpProxy(place.broker);
      const { service, started, starts } = jobs(() => gate.opened);
      const { bus } = await serve({ fresh: () => place }, [service], { broker: proxy.url });
      const reply = bus.request(Jobs, (j) => j.run('first'), { key: 'a' });
      await started('first');
      const second = await send(bus, 'second', { key: 'a' });
      const { logger, lines: said } = collectingLogger();
      const other = await startWorker(defineApp({ services: [service] }), { ...place, logger });
      onTestFinished(() => other.stop({ grace: 0 }));

      await proxy.refuse();
      await proxy.cut();
      await waitFor(() => said.some(({ reason }) => reason === 'busy'));
      expect(namesOf(starts)).toEqual(['first']);
      await proxy.restore();
      gate.open();
      expect([await reply, await second.result()]).toEqual(['first', 'second']);
      expect(namesOf(starts)).toEqual(['first', 'second']);
    });
  });
});

describeEachLedger('calls with one key', (site) => {
  test(IN_ORDER, () => keepsOrder(site));

  test('hold no slot while blocked, and go on when the call ahead is cancelled or parked', async () => {
    const act = (name) => {
      if (name === 'stuck') throw retryAfter('1h');
      if (name === 'refused') throw new Refused({ reason: 'no' });
    };
    const { service, starts } = jobs(act, { concurrency: 1, prefetch: 1 });
    const { bus } = await serve(site, [service]);
    const line = ['stuck', 'refused', 'dropped', 'last'];
    const [stuck, refused, dropped, last] = await Promise.all(line.map((name) => send(bus, name, { key: 'a' })));
    await reaches(stuck, 'retrying');
    await (await send(bus, 'other', { key: 'b' })).result();
    await dropped.cancel();
    expect(namesOf(starts)).toEqual(['stuck', 'other']);

    await stuck.cancel();
    await last.result();
    expect(namesOf(starts)).toEqual(['stuck', 'other', 'refused', 'last']);
    expect(await refused.status()).toMatchObject({ status: 'failed', parked: true });
  });

  test.runIf(site.kind === 'embedded')('wait for a running call whose stray copy has expired', async () => {
    const gate = latch();
    const { service, started, of } = jobs(() => gate.opened);
    const { bus } = await serve(site, [service]);
    const [first, second] = [await send(bus, 'first', { key: 'a' }), await send(bus, 'second', { key: 'a' })];
    await started('first');
    await inject(bus, { id: 'first', key: 'a', deadline: new Date(0) }, { crashes: 1 });
    await waitFor(async () => (await stats(bus)).delayed === 1, { what: 'the copy to wait' });
    expect([(await first.status()).status, of('second')]).toEqual(['running', []]);
    gate.open();
    expect([await first.result(), await second.result()]).toEqual(['first', 'second']);
  });

  test('wait for a cancelled call until its method has stopped', async () => {
    const [heard, gate] = [latch(), latch()];
    const { service, started, of } = jobs(async (name, call) => {
      if (name !== 'first') return;
      await untilAborted(call).catch(heard.open);
      await gate.opened;
    });
    const { bus } = await serve(site, [service]);
    const [first, second] = [await send(bus, 'first', { key: 'a' }), await send(bus, 'second', { key: 'a' })];
    await started('first');
    await first.cancel();
    await heard.opened;
    await (await send(bus, 'other', { key: 'b' })).result();
    expect(of('second')).toEqual([]);
    gate.open();
    expect(await second.result()).toBe('second');
  });
});

describeEachLedger('a rate limit', (site) => {
  test('holds across two workers', async () => {
    const options = { concurrency: 2, rateLimit: { calls: 25, per: '1s' } };
    const workers = [jobs(undefined, options), jobs(undefined, options)];
    const { bus, start } = await serve(site, [workers[0].service]);
    await start([workers[1].service]);
    const before = Date.now();
    await Promise.all(names('call', 25).map(async (name) => (await send(bus, name)).result()));

    // A busy machine can make a start late, but never early.
    const times = workers.flatMap(({ starts }) => starts.map(({ at }) => at - before)).sort((a, b) => a - b);
    expect(times).toHaveLength(25);
    expect(times.filter((time, index) => time < index * 40 - 10)).toEqual([]);
    expect(workers.map(({ starts }) => starts.length > 0)).toEqual([true, true]);
  });

  test.runIf(site.kind === 'embedded')('lets a high call pass the calls that wait for it', async () => {
    const { service, starts, started } = jobs(undefined, { rateLimit: { calls: 10, per: '1s' } });
    const { bus } = await serve(site, [service]);
    await Promise.all(names('normal', 60).map((name) => send(bus, name)));
    await started('normal0');
    await send(bus, 'urgent', { priority: 'high' });
    const before = starts.length;
    await started('urgent');
    expect(namesOf(starts).indexOf('urgent') - before).toBeLessThan(8);
  });
});

// On RabbitMQ this runs with no ledger.
describeEachBroker('a high priority', (site) => {
  test('passes a backlog without starving it', async () => {
    const gate = latch();
    const { service, starts, started } = jobs(() => gate.opened.then(() => sleep(2)), { concurrency: 1, prefetch: 20 });
    const { bus } = await serve(site, [service]);
    await Promise.all(names('normal', 60).map((name) => send(bus, name)));
    await started('normal0');
    await Promise.all(names('high', 40).map((name) => send(bus, name, { priority: 'high' })));
    gate.open();
    await waitFor(() => starts.length === 100);

    const normalsAhead = namesOf(starts).indexOf('high39') - 39;
    expect(normalsAhead).toBeGreaterThanOrEqual(9);
    expect(normalsAhead).toBeLessThan(40);
  });
});
