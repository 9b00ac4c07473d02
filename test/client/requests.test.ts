import { contract, implement, method, param, t } from 'callbus';
import { expect, test } from 'vitest';
import { failureOf, latch, serve } from '../worker/harness.js';
import { describeEachBroker, describeRabbit, spawnNode, tcpProxy } from '../support/index.js';
import { connected } from './harness.js';

const Echo = contract('asked.Echo', { say: method({ params: [param('text', t.String())], returns: t.String() }) });

describeEachBroker('a request', (site) => {
  test('that times out says that no worker serves it, only when that is so', async () => {
    const gate = latch();
    const { bus, start } = await serve(site, []);
    const ask = () => failureOf(bus.client(Echo, { timeout: 500 }).say('anyone?'));
    expect(await ask()).toMatchObject({
      code: 'deadline_exceeded',
      message: expect.stringMatching(/No worker consumes asked\.Echo/),
    });
    await start([implement(Echo, { say: (text) => gate.opened.then(() => text) })]);
    expect((await ask()).message).toMatch(/may have run/);
    gate.open();
  });

  test('leaves nothing behind when thousands time out and are answered late', { timeout: 180_000 }, async () => {
    const count = 10_000;
    const { broker, namespace } = await site.fresh();
    const env = { CALLBUS_BROKER: broker, CALLBUS_NAMESPACE: namespace };
    const child = spawnNode(['--expose-gc', 'test/client/late-replies.js', String(count)], { env });
    const { code, stdout, stderr } = await child.exited;
    expect(code, stderr).toBe(0);
    const { timedOut, late, crossed, grown } = JSON.parse(stdout);
    expect({ timedOut, crossed }).toEqual({ timedOut: count, crossed: 0 });
    // On a busy machine a request can time out before it is sent.
    expect(late).toBeGreaterThan(count * 0.99);
    // One wait that is kept weighs several hundred bytes.
    expect(grown).toBeLessThan(1_000_000);
  });
});

describeRabbit('a caller that waits', (site) => {
  test.each(['cut', 'blackHole'])('is told soon when its connection fails (%s), and can ask again', async (fault) => {
    const [started, gate] = [latch(), latch()];
    const say = async (text) => {
      started.open();
      await gate.opened;
      return text;
    };
    const { place } = await serve(site, [implement(Echo, { say })]);
    const proxy = await tcpProxy(place.broker.split(',')[0]);
    const bus = await connected({ ...place, broker: `${proxy.url}?heartbeat=1` });
    const echo = bus.client(Echo, { timeout: '10m' });
    const waiting = failureOf(echo.say('first'));
    await started.opened;
    expect(proxy[fault]()).toBe(1);
    await proxy.restore();
    gate.open();
    expect(await waiting).toMatchObject({ code: 'outcome_unknown', id: expect.any(String) });
    expect(await echo.say('second')).toBe('second');
    expect(proxy.accepted).toBeGreaterThan(1);
  });
});
