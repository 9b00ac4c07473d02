import { defineApp, startWorker } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import {
  collectingLogger,
  describeEachBroker,
  describeRabbit,
  embeddedSite,
  tcpProxy,
  waitFor,
} from '../support/index.js';
import { failureOf, latch, serve, traced } from './harness.js';
import { inject, Jobs, jobs, names, parked, send, stats, untilAborted, verdicts } from './jobs.js';

const struck = (lines) => lines.filter(({ reason }) => reason === 'redelivered');

describeEachBroker('a worker', (site) => {
  test('that stops lets calls finish within the grace, and gives back the rest with no attempt or crash counted', async () => {
    const gate = latch();
    const events = [];
    const first = jobs(
      async (name, call, scope) => {
        await scope.use(traced(name, events));
        await { finishes: () => gate.opened, heeds: () => untilAborted(call), deaf: () => latch().opened }[name]();
      },
      { concurrency: 3 },
    );
    const { bus, worker, start, lines } = await serve(site, [first.service]);
    for (const name of ['finishes', 'heeds', 'deaf', ...names('queued', 10)]) await send(bus, name);
    await waitFor(() => events.length === 3);
    const stopped = worker.stop({ grace: 200 });
    expect(worker.health().ok).toBe(false);
    gate.open();
    await Promise.all([stopped, worker.stop()]);
    expect(events.slice(3)).toEqual(['close finishes', 'abort heeds', 'abort deaf while running']);
    expect(first.starts).toHaveLength(3);
    await waitFor(async () => (await stats(bus)).waiting === 12);

    const second = jobs();
    await start([second.service]);
    await waitFor(() => second.starts.length === 12);
    expect(second.starts.filter(({ name, attempt }) => name === 'finishes' || attempt > 1)).toEqual([]);
    expect(struck(lines)).toEqual([]);
  });
});

describeRabbit('a busy worker', (site) => {
  test('gives back a prefetched call that could no longer run within ackTimeout', async () => {
    const gate = latch();
    const busy = jobs(() => gate.opened, { concurrency: 1, prefetch: 2, timeout: '1m' });
    const { bus, start } = await serve(site, [busy.service], { ackTimeout: '1m' });
    await send(bus, 'long');
    await send(bus, 'behind');
    await busy.started('long');
    await waitFor(async () => (await stats(bus)).waiting === 0);
    const idle = jobs(undefined, { timeout: '1m' });
    await start([idle.service]);
    expect((await idle.started('behind')).attempt).toBe(1);
    expect(busy.starts).toHaveLength(1);
    gate.open();
  });
});

describeRabbit('without a ledger', (site) => {
  test('a timeout above ackTimeout is refused at start, naming both', async () => {
    const app = defineApp({ services: [jobs(undefined, { methods: { other: { timeout: '31m' } } }).service] });
    const { message } = await failureOf(startWorker(app, await site.fresh()));
    expect(message).toMatch(/faults\.Jobs\.other.*"timeout" of 31m.*"ackTimeout" of 30m/);
  });
});

test('a request with no reply address is not run again after a stop cut it short', async () => {
  const { service, started } = jobs((_name, call) => untilAborted(call));
  const { bus, worker } = await serve(embeddedSite, [service]);
  await inject(bus, { id: 'once', mode: 'request' });
  await started('once');
  await worker.stop({ grace: 0 });
  expect(verdicts(await parked(bus, 1))).toEqual({ once: 'outcome_unknown/1' });
});

test('a slow suspect lets healthy work pass, except in the run that would park it', async () => {
  const gate = latch();
  onTestFinished(gate.open);
  const trial = async (crashes) => {
    const served = jobs((name) => (name === 'suspect' ? gate.opened : undefined));
    const { bus } = await serve(embeddedSite, [served.service]);
    await inject(bus, { id: 'suspect' }, { lane: 'suspect', crashes });
    await served.started('suspect');
    await send(bus, 'healthy');
    return served;
  };
  const last = await trial(4);
  const early = await trial(3);
  await early.started('healthy');
  expect(last.attempts('healthy')).toEqual([]);
  gate.open();
  await last.started('healthy');
});

describeRabbit('a worker whose connection is cut', (site) => {
  test('goes on with healthy work, and settles its slow calls after the reconnection, each run once', async () => {
    const gate = latch();
    const { service, starts } = jobs((name) => (name.startsWith('slow') ? gate.opened : undefined));
    const { bus, place } = await serve(site, []);
    const proxy = await tcpProxy(place.broker);
    const { logger, lines } = collectingLogger();
    const worker = await startWorker(defineApp({ services: [service] }), { ...place, broker: proxy.url, logger });
    onTestFinished(() => worker.stop({ grace: 0 }));
    const reply = bus.request(Jobs, (j) => j.run('slow request'));
    await Promise.all(names('slow', 5).map((name) => send(bus, name)));
    await waitFor(() => starts.length === 6);

    for (const name of names('healthy', 3)) {
      const { accepted } = proxy;
      proxy.cut();
      await waitFor(() => proxy.accepted > accepted && worker.health().ok);
      expect(await bus.request(Jobs, (j) => j.run(name))).toBe(name);
    }
    const { accepted } = proxy;
    gate.open();
    expect(await reply).toBe('slow request');
    // A tag of the old AMQP channel would close the new one, and bring the calls back.
    await bus.request(Jobs, (j) => j.run('last'));
    await worker.stop();
    expect(starts.filter(({ name }) => name.startsWith('slow'))).toHaveLength(6);
    expect(struck(lines)).toEqual([]);
    expect([(await stats(bus)).waiting, await bus.dead.count(), proxy.accepted]).toEqual([0, 0, accepted]);
  });
});
