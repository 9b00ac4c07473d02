import {
  contract,
  currentCall,
  defineApp,
  implement,
  intercept,
  method,
  param,
  schedule,
  startWorker,
  t,
} from 'callbus';
import { createHarness } from 'callbus/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Ticks } from '../../src/call/cron.js';
import { ProducerBus } from '../../src/client/producer-bus.js';
import { withoutLedger } from '../http/harness.js';
import { collectingLogger, describePostgres, embeddedSite, freshDatabase } from '../support/index.js';

const Books = contract('cron.Books', { settle: method({ params: [param('cents', t.BigInt())] }) });
const every = (cron, options = {}, name = 'nightly') => schedule(name, cron, Books, (b) => b.settle(5n), options);
const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

/** Workers that share a ledger and a clock. `ticks` has the tick of each call that ran. */
async function fleet(place, time) {
  const clock = { at: Date.parse(time) };
  const { logger, lines } = collectingLogger();
  const ticks = [];
  const settle = () => void ticks.push(currentCall().headers['callbus-tick'].slice(5, 16));
  const options = { ...place, logger, now: () => clock.at };
  return {
    ticks,
    lines,
    set: (instant) => (clock.at = Date.parse(instant)),
    async start(schedules, extra = {}) {
      const app = defineApp({ services: [implement(Books, { settle })], schedules });
      const worker = await startWorker(app, { ...options, ...extra });
      onTestFinished(() => worker.stop({ grace: 0 }));
      return worker;
    },
  };
}

function raceIn(store) {
  test('gives one call for each tick, however many workers race for it', async () => {
    const place = { ...(await embeddedSite.fresh()), store: await store() };
    const { ticks, set, start } = await fleet(place, '2027-01-01T02:00Z');
    // No worker records its call until all three have seen that the tick is open.
    const racers = [];
    let done = 0;
    const barrier = intercept('*', async (_call, next) => {
      await new Promise((resolve) => racers.push(resolve) % 3 === 0 && racers.forEach((go) => go()));
      await next();
      done++;
    });
    const workers = await Promise.all([1, 2, 3].map(() => start([every('0 3 * * *')], { interceptors: [barrier] })));
    for (const day of [1, 2, 3]) {
      set(`2027-01-0${day}T03:00Z`);
      await until(() => expect(done).toBe(day * 3));
      await until(() => expect(ticks.length).toBeGreaterThanOrEqual(day));
    }
    expect(await recorded(workers[0])).toBe(3);
    expect(ticks).toEqual(['01-01T03:00', '01-02T03:00', '01-03T03:00']);
  });
}

describePostgres('a schedule on PostgreSQL', () => raceIn(freshDatabase));

describe('a schedule', () => {
  raceIn(() => undefined);

  test('starts from now, and makes up for missed ticks with one call, for the latest', async () => {
    const { ticks, set, start } = await fleet(await embeddedSite.fresh(), '2027-01-01T03:00:01Z');
    const first = await start([every('0 3 * * *')]);
    expect(await recorded(first)).toBe(0);
    await first.stop();

    set('2027-01-09T02:59:59.999Z');
    const second = await start([every('0 3 * * *'), every('0 3 * * *', {}, 'new')]);
    await until(() => expect(ticks).toEqual(['01-08T03:00']));
    await second.stop();
    // Neither a restart nor a clock that is set back repeats it.
    set('2027-01-07T12:00Z');
    expect(await recorded(await start([every('0 3 * * *')]))).toBe(1);
  });

  test('whose call is refused is logged and tried again, and holds up no other', async () => {
    const { ticks, lines, set, start } = await fleet({ broker: ':memory:' }, '2027-01-01T02:00Z');
    let refusals = 1;
    const flaky = intercept('*', (_call, next) => (refusals-- > 0 ? Promise.reject(new Error('No key.')) : next()));
    await start([every('0 3 * * *'), every('59 2 * * *', {}, 'other')], { interceptors: [flaky] });
    set('2027-01-01T03:00Z');
    await until(() => expect(ticks).toEqual(['01-01T02:59']));
    expect(JSON.stringify(lines)).toContain('was not sent: No key.');
    set('2027-01-01T03:01Z');
    await until(() => expect(ticks).toEqual(['01-01T02:59', '01-01T03:00']));
  });

  test.each([
    ['a skipped time runs as the clocks go forward', '30 2 * * *', '03-27T12:00', ['03-28T01:00', '03-29T00:30']],
    ['a repeated time runs once as they go back', '30 2 * * *', '10-30T12:00', ['10-31T00:30', '11-01T01:30']],
    [
      'an hourly one keeps its pace in spring',
      '0 * * * *',
      '03-27T23:30',
      ['03-28T00:00', '03-28T01:00', '03-28T02:00'],
    ],
    ['and in autumn', '0 * * * *', '10-30T23:30', ['10-31T00:00', '10-31T01:00', '10-31T02:00']],
  ])('follows daylight saving: %s', async (_name, cron, from, expected) => {
    const nightly = every(cron, { timeZone: 'Europe/Berlin' });
    const { ticks, set, start } = await fleet({ broker: ':memory:' }, `2027-${from}Z`);
    await start([nightly]);
    let previous = Date.parse(`2027-${from}Z`);
    for (const [index, tick] of expected.entries()) {
      const at = Date.parse(`2027-${tick}Z`);
      expect(new Ticks(nightly).after(previous)).toBe(at);
      expect(new Ticks(nightly).by(at - 1)).toBeLessThanOrEqual(previous);
      set(`2027-${tick}Z`);
      await until(() => expect(ticks).toEqual(expected.slice(0, index + 1)));
      previous = at;
    }
  });

  test("fires at each tick of the harness's advance, also in an app with no services", async () => {
    const harness = await createHarness(defineApp({ schedules: [every('0 3 * * *')] }));
    onTestFinished(() => harness.close());
    await harness.advance('3d');
    const sent = harness.sent(Books, 'settle');
    expect(sent.map(({ args }) => args)).toEqual([[5n], [5n], [5n]]);
    expect(sent[0].descriptor.headers).toEqual({
      'callbus-schedule': 'nightly',
      'callbus-tick': expect.stringMatching(/T03:00:00/),
    });
  });

  test('that cannot work is refused when it is defined, and one that can starts no timer', () => {
    expect(() => every('0 25 * * *')).toThrow(/"nightly" needs a cron expression.*hour/);
    expect(() => every('0 0 31 2 *')).toThrow('matches no date');
    expect(() => every('2030-01-01T00:00:00')).toThrow('send the call with "at"');
    expect(() => every('@daily', { timeZone: 'Mars/Olympus' })).toThrow('IANA');
    expect(() => every('@daily', { timezone: 'UTC' })).toThrow('timeZone');
    expect(() => every('@daily', {}, '')).toThrow('must be a name');
    expect(() => schedule('a', '@daily', Books, (b) => b.settle('5'))).toThrow('"cents"');
    expect(() => defineApp({ schedules: [every('@daily'), every('@hourly')] })).toThrow('two schedules are named');
    expect(() => defineApp({ schedules: ['@daily'] })).toThrow('made by schedule()');

    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    every('* * * * * *');
    expect(vi.getTimerCount()).toBe(0);
  });

  test('keeps a worker without a ledger from starting', async () => {
    const bus = await withoutLedger();
    await expect(startWorker(defineApp({ schedules: [every('@daily')] }), { bus })).rejects.toMatchObject({
      code: 'needs_store',
      message: expect.stringMatching(/"nightly".*CALLBUS_STORE/),
    });
  });
});

async function recorded({ bus }) {
  const { ledger } = ProducerBus.producerOf(bus);
  return (await ledger.search({}, undefined, 100)).length;
}
