import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { resource, retryAfter } from 'callbus';
import { expect, test } from 'vitest';
import { waitFor } from '../support/index.js';
import { failureOf, latch, serve, traced } from './harness.js';
import { Jobs, jobs, names, send, stats, untilAborted } from './jobs.js';
import { describeEachLedger, reaches } from './ledgers.js';

describeEachLedger('cancelling', (site) => {
  test('keeps a waiting, a delayed and a retrying call from starting, and parks none', async () => {
    const gate = latch();
    const { service, starts, started } = jobs(
      (name) => (name === 'retrying' ? Promise.reject(retryAfter(300)) : gate.opened),
      { concurrency: 1, prefetch: 8 },
    );
    const { bus, start } = await serve(site, []);
    const calls = [await send(bus, 'retrying'), await send(bus, 'blocker'), await send(bus, 'waiting')];
    await start([service]);
    await Promise.all([started('blocker'), reaches(calls[0], 'retrying')]);
    const [blocker] = calls.splice(1, 1, await send(bus, 'delayed', { delay: 300 }));

    expect(await Promise.all(calls.map((call) => call.cancel()))).toEqual([true, true, true]);
    gate.open();
    await (await send(bus, 'last', { delay: 400 })).result();
    expect(starts.map(({ name }) => name)).toEqual(['retrying', 'blocker', 'last']);
    for (const call of calls) expect((await failureOf(call.result())).code).toBe('cancelled');
    expect(await blocker.cancel()).toBe(false);
    expect((await blocker.status()).status).toBe('succeeded');
    expect(await bus.dead.count()).toBe(0);
  });

  test('aborts a running call and its nested request, then their channels, and sends no child', async () => {
    const events = [];
    const { service, started, starts } = jobs(async (name, call, scope) => {
      await scope.use(traced(name, events));
      scope.send(Jobs, (j) => j.run('child'), { id: `child of ${name}` });
      return name === 'outer' ? scope.bus.client(Jobs).run('inner') : untilAborted(call);
    });
    const { bus } = await serve(site, [service]);
    const outer = await send(bus, 'outer');
    const inner = await started('inner');

    expect(await outer.cancel()).toBe(true);
    await waitFor(() => events.length === 4);
    expect(events.toSorted()).toEqual(['abort inner', 'abort outer', 'open inner', 'open outer']);
    expect(await bus.status(inner.id)).toMatchObject({ status: 'cancelled', parentId: 'outer' });
    await waitFor(async () => (await outer.status()).history[0].endedAt);
    expect((await failureOf(bus.status('child of outer'))).code).toBe('not_found');
    expect([starts.length, await bus.dead.count()]).toEqual([2, 0]);
  });

  test('loses once the close has begun, and wins until then against a method that ignores it', async () => {
    const [gate, events] = [latch(), []];
    const { service } = jobs(async (name, _call, scope) => {
      await scope.use(traced(name, events, { close: () => gate.opened }));
      if (name === 'deaf') await gate.opened;
    });
    const { bus } = await serve(site, [service]);
    const [closing, deaf] = [await send(bus, 'closing'), await send(bus, 'deaf')];
    await waitFor(() => events.includes('close closing') && events.includes('open deaf'));

    expect([await closing.cancel(), await deaf.cancel()]).toEqual([false, true]);
    gate.open();
    expect(await closing.result()).toBe('closing');
    await waitFor(() => events.includes('abort deaf'));
    expect(events).not.toContain('close deaf');
  });

  test('has one winner in a race with completion', async () => {
    const all = names('race', 150);
    const pauses = fc.sample(fc.tuple(fc.nat(30), fc.nat(30)), { seed: 5, numRuns: all.length });
    const [committed, cancels] = [[], new Map()];
    const commit = resource({ open: (call) => call.id, close: (id) => committed.push(id) });
    const { service } = jobs(async (name, _call, scope) => {
      const index = all.indexOf(name);
      const [work, patience] = pauses[index];
      await scope.use(commit);
      // The first two make sure that each side wins at least once.
      const moment = index === 0 ? bus.result(name) : sleep(patience);
      cancels.set(
        name,
        moment.then(() => bus.cancel(name)),
      );
      await (index === 1 ? cancels.get(name) : sleep(work));
    });
    const { bus, worker } = await serve(site, [service]);
    await Promise.all(all.map((name) => send(bus, name)));
    await waitFor(() => cancels.size === all.length);
    const won = await Promise.all(all.map((name) => cancels.get(name)));
    await worker.stop();

    expect(won.slice(0, 2)).toEqual([false, true]);
    expect(committed.toSorted()).toEqual(all.filter((_name, index) => !won[index]).toSorted());
    const statuses = await Promise.all(all.map(async (name) => (await bus.status(name)).status));
    expect(statuses).toEqual(won.map((cancelled) => (cancelled ? 'cancelled' : 'succeeded')));
    expect((await stats(bus)).waiting).toBe(0);
  });
});
