import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { describeEachLedger } from '../ledger/harness.js';
import { waitFor } from '../support/index.js';
import { failureOf } from '../worker/harness.js';
import { fail, grind, hold, Mill, mill, statusOf } from './harness.js';

describeEachLedger('a paused service', (site) => {
  test('finishes its running call, and starts no prefetched one, even after a restart', async () => {
    const { bus, ran, gate, worker, work, lines } = await mill(site, { concurrency: 1, prefetch: 10 });
    const running = await bus.send(Mill, hold('running'));
    await waitFor(() => ran.length === 1);
    const waiting = await Promise.all([bus.send(Mill, grind('a')), bus.send(Mill, grind('b'), { group: 'g' })]);
    await bus.pause(Mill);
    gate.open();
    expect(await running.result()).toBe('running');
    await waitFor(() => lines.some(({ event }) => event === 'service_paused'));
    await worker.stop();
    await work();
    waiting.push(await bus.send(Mill, grind('c')));
    await sleep(700);
    expect(ran).toEqual(['running']);
    expect(await bus.paused()).toEqual([{ name: 'control.Mill', since: expect.any(Date) }]);

    await bus.resume('control.Mill');
    expect(await Promise.all(waiting.map((call) => call.result()))).toEqual(['a', 'b', 'c']);
    for (const call of waiting) expect((await call.status()).attempts).toBe(1);
    expect(await bus.paused()).toEqual([]);
  });

  test('is named as the cause when a request times out', async () => {
    const { bus, ran } = await mill(site);
    await bus.pause(Mill);
    const error = await failureOf(bus.request(Mill, grind('a'), { timeout: 300 }));
    expect(error).toMatchObject({
      code: 'deadline_exceeded',
      message: expect.stringContaining('control.Mill is paused'),
    });
    expect(ran).toEqual([]);
  });

  test('keeps the time of its first pause, and a wrong name is refused', async () => {
    const { bus } = await mill(site, { idle: true });
    await bus.pause(Mill);
    const first = await bus.paused();
    await sleep(5);
    await bus.pause(Mill);
    expect(await bus.paused()).toEqual(first);
    await expect(bus.pause('not a name')).rejects.toThrow(/pass a contract, or its name/);
  });
});

describeEachLedger('rescheduling', (site) => {
  test('runs a delayed call now, once, although its message comes later', async () => {
    const { bus, ran, lines } = await mill(site);
    const call = await bus.send(Mill, grind('a'), { delay: '2s' });
    const { dueAt } = await call.status();
    expect(await bus.reschedule(call.id, { delay: 0 })).toBe(true);
    await call.result();
    expect((await call.status()).endedAt < dueAt).toBe(true);
    await waitFor(() => lines.some(({ event, callId }) => event === 'call_skipped' && callId === call.id));
    expect([ran, await bus.dead.count(), await bus.reschedule(call.id, { delay: 0 })]).toEqual([['a'], 0, false]);
  });

  test('puts a call off, although its message comes sooner', async () => {
    const { bus, ran, lines } = await mill(site);
    const call = await bus.send(Mill, grind('a'), { delay: 800, key: 'k' });
    const at = new Date(Date.now() + 3_600_000);
    expect(await bus.reschedule(call.id, { at })).toBe(true);
    await sleep(1200);
    expect(await call.status()).toMatchObject({ status: 'scheduled', dueAt: at });
    expect([ran, lines.filter(({ level }) => level >= 40)]).toEqual([[], []]);
    const next = await bus.send(Mill, grind('b'), { key: 'k' });
    await bus.reschedule(call.id, { delay: 0 });
    await next.result();
    expect(ran).toEqual(['a', 'b']);
  });

  test('hurries a retry, which keeps its count of attempts', async () => {
    const { bus } = await mill(site, { retry: { attempts: 2, delay: '1h' } });
    const call = await bus.send(Mill, fail('a', 1));
    await waitFor(async () => (await statusOf(call)) === 'retrying');
    expect(await bus.reschedule(call.id, { delay: 0 })).toBe(true);
    expect(await call.result()).toBe('a');
    expect((await call.status()).attempts).toBe(2);
  });

  test('at the instant that a call is due says whether it ran', async () => {
    const { bus, ran } = await mill(site);
    const at = new Date(Date.now() + 500);
    const calls = await Promise.all(Array.from({ length: 40 }, (_, n) => bus.send(Mill, grind(`${n}`), { at })));
    const moved = await Promise.all(
      calls.map((call, n) =>
        sleep(Math.max(0, at - Date.now() + (n - 10) * 4)).then(() => bus.reschedule(call.id, { delay: '1h' })),
      ),
    );
    await (await bus.send(Mill, grind('last'), { delay: 1000 })).result();
    expect(ran.toSorted()).toEqual([...moved.flatMap((was, n) => (was ? [] : `${n}`)), 'last'].sort());
  });

  test('refuses wrong options and unknown calls', async () => {
    const { bus } = await mill(site, { idle: true });
    await expect(bus.reschedule('x', {})).rejects.toThrow(/either "delay" or "at"/);
    await expect(bus.reschedule('x', { dealy: 1 })).rejects.toThrow(/Did you mean "delay"/);
    await expect(bus.reschedule('x', { delay: '400d' })).rejects.toMatchObject({ code: 'too_large' });
    await expect(bus.reschedule('x', { delay: 0 })).rejects.toMatchObject({ code: 'not_found' });
  });
});
