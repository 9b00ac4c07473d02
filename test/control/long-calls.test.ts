import { setTimeout as sleep } from 'node:timers/promises';
import { connect, contract, currentCall, defineApp, implement, method, param, startWorker, t } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { describeEachLedger } from '../ledger/harness.js';
import { describePrivateRabbit, describeRabbit, startRabbit, tempDir, waitFor } from '../support/index.js';
import { serve } from '../worker/harness.js';
import { fail, grind, hold, Mill, mill } from './harness.js';

describeEachLedger("a method whose timeout is above the broker's", (site) => {
  test('is sent, requested, retried and cancelled as any other', async () => {
    const { bus, ran } = await mill(site, { timeout: '5h', grace: 0 });
    expect(await bus.request(Mill, grind('a'))).toBe('a');
    await expect(bus.request(Mill, fail('b', 1))).rejects.toMatchObject({ code: 'target_failed' });
    expect(await (await bus.send(Mill, fail('c', 1), { key: 'k' })).result()).toBe('c');
    const request = bus.request(Mill, hold('d'), { id: 'd' });
    await waitFor(() => ran.includes('d'));
    expect(await bus.cancel('d')).toBe(true);
    await expect(request).rejects.toMatchObject({ code: 'cancelled' });
  });
});

describePrivateRabbit('on a broker whose acknowledgement timeout is a second', () => {
  test('a long call runs once, and the same call without that setting loses its channel', async () => {
    const node = await startRabbit({ config: { consumer_timeout: 1000 } });
    onTestFinished(() => node.close());
    await node.ctl('eval', 'application:set_env(rabbit, channel_tick_interval, 200).');
    const site = { fresh: async () => ({ broker: node.url, store: `file:${tempDir()}/ledger.db` }) };
    for (const [ackTimeout, strikes] of [
      ['1s', false],
      ['30m', true],
    ]) {
      const { bus, ran, gate, worker } = await mill(site, { timeout: '1m', worker: { ackTimeout } });
      const call = await bus.send(Mill, hold('a'));
      await sleep(3000);
      expect(/timed out|timeout/i.test(node.log.slice(node.log.indexOf('Server startup complete')))).toBe(strikes);
      gate.open();
      expect([await call.result(), ran]).toEqual(['a', ['a']]);
      await worker.stop();
    }
  });
});

describeEachLedger("a call's log", (site) => {
  const Diary = contract('control.Diary', {
    write: method({ params: [param('pin', t.String(), { sensitive: true }), param('lines', t.Integer())] }),
  });
  function write(pin, lines) {
    const { log, attempt } = currentCall();
    log.debug('not kept');
    log.child({ shop: 7 }).warn({ pin, cents: 5n }, `trying ${pin} at postgres://me:secret@db/x`);
    for (let n = 0; n < lines; n++) log.info(`${n} ${'x'.repeat(n % 2 === 0 ? 10 : 5000)}`);
    if (attempt === 1) throw new Error('first');
  }

  test('is kept over its attempts, without its secrets, and within bounds', async () => {
    const { bus } = await serve(site, [implement(Diary, { write }, { retry: { attempts: 2, delay: 1 } })]);
    const logsOf = async (lines) => {
      const call = await bus.send(Diary, (diary) => diary.write('hunter2222', lines));
      await call.result();
      return (await call.status()).logs;
    };
    const text = expect.stringMatching(
      /^trying \S+ at postgres:\/\/me:\*\*\*@db\/x \{"shop":7,"pin":"\S+","cents":"5"\}$/,
    );
    const few = await logsOf(0);
    expect(few).toEqual([1, 2].map((attempt) => ({ at: expect.any(Date), attempt, level: 'warn', text })));
    expect(JSON.stringify(few)).not.toContain('hunter2222');
    const many = (await logsOf(1000)).map((line) => line.text);
    expect([many.join('').length <= 32 * 1024, many.at(-1).length, many.at(-1).slice(0, 4)]).toEqual([
      true,
      2000,
      '999 ',
    ]);
  });
});

describeRabbit('without a ledger', (site) => {
  test('every kind of control fails with needs_store', async () => {
    const place = await site.fresh();
    const bus = await connect(place);
    onTestFinished(() => bus.close());
    const start = (options) =>
      startWorker(defineApp({ services: [implement(Mill, { grind, hold, fail }, options)] }), place);
    for (const attempt of [
      () => bus.pause(Mill),
      () => bus.resume(Mill),
      () => bus.paused(),
      () => bus.groups(),
      () => bus.reschedule('x', { delay: 0 }),
      () => bus.schedules.set('x', '* * * * *', Mill, grind('a')),
      () => bus.schedules.list(),
      () => bus.send(Mill, grind('a'), { group: 'g' }),
      () => bus.send(Mill, grind('a'), { debounce: { key: 'k', period: 1 } }),
      () => start({ totalConcurrency: 1 }),
      () => start({ groups: { concurrency: 1 } }),
      () => start({ timeout: '5h' }),
    ]) {
      await expect(attempt()).rejects.toMatchObject({ code: 'needs_store' });
    }
  });
});
