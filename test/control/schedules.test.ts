import { setTimeout as sleep } from 'node:timers/promises';
import { connect, currentCall, defineApp, implement, schedule } from 'callbus';
import { createHarness } from 'callbus/testing';
import { expect, onTestFinished, test } from 'vitest';
import { describeEachLedger } from '../ledger/harness.js';
import { waitFor } from '../support/index.js';
import { serve } from '../worker/harness.js';
import { fail, grind, hold, Mill, mill } from './harness.js';

const EACH_SECOND = '* * * * * *';
const NEVER = '0 0 1 1 *';

describeEachLedger('a schedule that is set at run time', (site) => {
  test('sends each tick once, however often it is set and however many workers run', async () => {
    const ticks = [];
    const note = (text) => (ticks.push(Date.parse(currentCall().headers['callbus-tick'])), text);
    const { bus, start } = await serve(site, [implement(Mill, { grind: note, hold, fail })]);
    const other = await start();
    const set = (one) => one.schedules.set('each', EACH_SECOND, Mill, grind('a'));
    await waitFor(async () => (await Promise.all([set(bus), set(other.bus)])) && ticks.length >= 3);
    const { lastTickAt, lastCallId } = await bus.schedules.remove('each');
    await bus.result(lastCallId);
    await sleep(1300);
    expect([new Set(ticks).size, Math.max(...ticks)]).toEqual([ticks.length, lastTickAt.getTime()]);
    expect([await bus.schedules.list(), await bus.schedules.remove('each')]).toEqual([[], undefined]);
  });

  test('with overlap "skip" sends nothing while its last call runs', async () => {
    const { bus, ran, gate } = await mill(site);
    await bus.schedules.set('slow', EACH_SECOND, Mill, hold('a'), { overlap: 'skip' });
    await waitFor(() => ran.length === 1);
    const [{ lastTickAt }] = await bus.schedules.list();
    await waitFor(async () => (await bus.schedules.list())[0].nextAt - lastTickAt >= 2000);
    expect(ran).toHaveLength(1);
    gate.open();
    await waitFor(() => ran.length === 2);
  });

  test("is listed, paused and triggered like one in an app's code", async () => {
    const app = { schedules: [schedule('coded', NEVER, Mill, grind('coded'))] };
    const { bus } = await mill(site, { worker: { app } });
    await bus.schedules.set('set', NEVER, Mill, grind('set'), { timeZone: 'Asia/Tokyo' });
    const common = { cron: NEVER, interface: Mill.name, method: 'grind', paused: false, nextAt: expect.any(Date) };
    expect(await bus.schedules.list()).toMatchObject([
      { ...common, name: 'coded', declared: true },
      { ...common, name: 'set', declared: false, timeZone: 'Asia/Tokyo' },
    ]);
    expect(await bus.schedules.list({ after: 'coded', limit: 5 })).toHaveLength(1);
    for (const name of ['coded', 'set']) {
      expect(await bus.schedules.pause(name)).toMatchObject({ paused: true, nextAt: undefined });
      expect(await bus.result((await bus.schedules.trigger(name)).id)).toBe(name);
      expect(await bus.schedules.resume(name)).toMatchObject(common);
    }
    await expect(bus.schedules.remove('coded')).rejects.toMatchObject({ code: 'conflict' });
    await expect(bus.schedules.set('coded', NEVER, Mill, grind('a'))).rejects.toMatchObject({ code: 'conflict' });
    await expect(bus.schedules.trigger('other')).rejects.toMatchObject({ code: 'not_found' });
    await expect(bus.schedules.set('x', '61 * * * *', Mill, grind('a'))).rejects.toThrow(/needs a cron expression/);
    await expect(bus.schedules.set('x', NEVER, Mill, grind('a'), { overlap: 'no' })).rejects.toThrow(/"overlap" must/);
  });

  test('is not signed by a worker unless it was signed when it was set', async () => {
    const signingKeys = `k:${'s'.repeat(32)}`;
    const { bus, place, ran, lines } = await mill(site, { worker: { signingKeys } });
    const trusted = await connect({ ...place, signingKeys });
    onTestFinished(() => trusted.close());
    await bus.schedules.set('unsigned', EACH_SECOND, Mill, grind('unsigned'));
    await trusted.schedules.set('signed', EACH_SECOND, Mill, grind('signed'));
    await waitFor(() => ran.length > 0 && lines.some(({ event }) => event === 'tick_failed'));
    expect(new Set(ran)).toEqual(new Set(['signed']));
    await expect(bus.schedules.trigger('signed')).rejects.toMatchObject({ code: 'unauthenticated' });
  });
});

test("the harness's clock moves schedules and debounced calls, and passes over a pause", async () => {
  const ran = [];
  const services = [implement(Mill, { grind: (text) => (ran.push(text), text), hold, fail })];
  const harness = await createHarness(
    defineApp({ services, schedules: [schedule('coded', '0 * * * *', Mill, grind('coded'))] }),
  );
  onTestFinished(() => harness.close());
  const { bus } = harness;
  const during = async (duration) => (await harness.advance(duration), ran.splice(0));
  await harness.advance(3_600_000 - (harness.now() % 3_600_000) + 60_000);
  await bus.schedules.pause('coded');
  ran.length = 0;

  await bus.schedules.set('set', '0 * * * *', Mill, grind('hourly'));
  expect(await during('3h')).toEqual(['hourly', 'hourly', 'hourly']);
  await bus.schedules.set('set', '*/30 * * * *', Mill, grind('twice'));
  expect(await during(0)).toEqual([]);
  expect(await during('1h')).toEqual(['twice', 'twice']);
  await bus.schedules.pause('set');
  await bus.schedules.resume('coded');
  expect(await during('1h')).toEqual(['coded']);
  await bus.schedules.pause('coded');

  for (const text of ['a', 'b', 'c']) {
    await bus.send(Mill, grind(text), { debounce: { key: 'k', period: '2m' } });
    expect(await during('1m')).toEqual([]);
  }
  await bus.pause(Mill);
  await bus.send(Mill, grind('plain'));
  expect(await during('1m')).toEqual([]);
  await bus.resume(Mill);
  expect((await during(0)).sort()).toEqual(['c', 'plain']);
});
