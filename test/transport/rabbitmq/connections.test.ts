import { once } from 'node:events';
import { createServer } from 'node:net';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { describeRabbit, freePort, spawnNode, tcpProxy, waitFor } from '../../support/index.js';
import { collect, message, NAME, NORMAL, opened, outcome, texts, unopened } from './harness.js';

test.each([
  ['closes in mid-handshake', (socket) => socket.once('data', () => socket.end())],
  ['says nothing', (socket) => socket.resume()],
])('opening names a server that %s', async (_, serve) => {
  const server = createServer((socket) => serve(socket.on('error', () => {}))).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const host = `127.0.0.1:${server.address().port}`;
  const error = await opened({ broker: `amqp://me:secret@${host}`, namespace: 'n' }).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'unavailable', message: expect.stringContaining(host) });
  expect(error.message).not.toContain('secret');
});

describeRabbit('a connection', (site) => {
  let place, proxy, proxied;
  beforeEach(async () => {
    place = await site.fresh(NAME);
    proxy = await tcpProxy(place.broker.split(',')[0]);
    proxied = { ...place, broker: proxy.url };
  });

  test('goes to the first node that answers, and only a consumer opens a second', async () => {
    const transport = await opened({ ...place, broker: `amqp://127.0.0.1:${await freePort()},${proxy.url}` });
    await transport.publish(message('one'));
    expect(proxy.accepted).toBe(1);
    await (await collect(transport)).until(1);
    expect(proxy.accepted).toBe(2);
  });

  test('is awaited by a patient transport, which says so', async () => {
    await proxy.refuse();
    const transport = unopened(proxied);
    const waiting = Promise.all([transport.open({ patient: true }), transport.publish(message('early'))]);
    await waitFor(() => transport.logged('waiting_for_broker').length > 0);
    expect(transport.health().ok).toBe(false);
    await proxy.restore();
    await waiting;
    expect(texts(await (await collect(transport)).until(1))).toEqual(['early']);
  });

  test('that is cut takes its delivery tags and its replies with it', async () => {
    const onReconnect = vi.fn();
    const transport = await opened({ ...proxied, onReconnect });
    const listener = { onReply: vi.fn(), onLost: vi.fn() };
    transport.listen(listener);
    const { consumer, until } = await collect(transport, { hold: true });
    await transport.publish(message('slow', { replyToken: 'first' }));
    const [stale] = await until(1);
    expect(proxy.cut()).toBe(2);
    await until(2);
    expect([stale.lost, await stale.settle({})]).toEqual([true, false]);
    await transport.publish(message('later', { replyToken: 'second' }));
    const [, , later] = await until(3);
    await later.settle({ replies: [{ to: later.replyTo, body: later.body }] });
    await waitFor(() => listener.onReply.mock.calls.length > 0);
    expect(listener.onReply.mock.calls).toEqual([['second', Buffer.from('later')]]);
    expect([listener.onLost.mock.calls.length, onReconnect.mock.calls.length, proxy.connections]).toEqual([1, 2, 2]);
    await consumer.close();
    expect(texts(await (await collect(transport)).until(1))).toEqual(['slow']);
  });

  test('that goes half-open is replaced, and the unconfirmed are written again unless once', async () => {
    const transport = await opened({ ...place, broker: `${proxy.url}?heartbeat=1` });
    const { got, until } = await collect(transport);
    await transport.publish(message('before'));
    await until(1);
    proxy.blackHole();
    const sends = [message('again'), message('once', { once: true })].map((each) => outcome(transport.publish(each)));
    await proxy.restore();
    expect(await Promise.all(sends)).toEqual(['stored', 'outcome_unknown']);
    expect(proxy.swallowed).toBeGreaterThan(0);
    await transport.publish(message('after'));
    // The broker may first hand either to the half-open consumer, so they come in any order.
    await waitFor(() => ['again', 'after'].every((text) => texts(got).includes(text)));
    expect(new Set(texts(got))).toEqual(new Set(['before', 'again', 'after']));
  });

  test('that is away fails 200,000 sends as unavailable, and none turns up later', async () => {
    const transport = await opened({ ...proxied, sendTimeout: 1000 });
    await transport.publish(message('before'));
    await proxy.refuse();
    await waitFor(() => !transport.health().ok);
    const lost = message('lost');
    const outcomes = await Promise.all(Array.from({ length: 200_000 }, () => outcome(transport.publish(lost))));
    expect(new Set(outcomes)).toEqual(new Set(['unavailable']));
    await proxy.restore();
    await waitFor(async () => (await outcome(transport.publish(message('after')))) !== 'unavailable');
    expect(texts(await (await collect(transport)).until(2))).toEqual(['before', 'after']);
  });

  test('that is healthy takes more sends than the buffer holds', async () => {
    const transport = await opened({ ...place, sendTimeout: 5000 });
    const one = message('x');
    await Promise.all(Array.from({ length: 60_000 }, () => transport.publish(one)));
    await expect.poll(async () => (await transport.stats(NAME)).waiting).toBe(60_000);
  });

  const inChild = (broker, code) =>
    spawnNode([
      '--input-type=module',
      '-e',
      `import { pino } from 'pino';
       import { RabbitTransport } from './dist/transport/rabbitmq/transport.js';
       const options = ${JSON.stringify({ ...place, broker, sendTimeout: 500, declare: true })};
       const t = new RabbitTransport({ ...options, now: Date.now, logger: pino(process.stdout) });
       await t.open({ patient: false });
       const source = ${JSON.stringify(NORMAL)};
       ${code}`,
    ]);

  test('that is lost to a blocked event loop is restored, and the log names the cause', async () => {
    await (await opened(place)).publish(message('heavy'));
    const child = inChild(
      `${place.broker.split(',')[0]}?heartbeat=1`,
      `await t.consume(source, 1, (delivery) => {
         if (!delivery.redelivered) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5000);
         else void delivery.settle({}).then(() => t.close());
       });`,
    );
    expect(await child.succeeded()).toContain('the event loop was blocked');
  });

  test.each([
    ['half-open', () => proxy.blackHole()],
    ['being restored', () => proxy.blackHole() && proxy.cut()],
  ])('that is %s lets the process end after close', async (_, strike) => {
    const child = inChild(
      proxy.url,
      `await t.consume(source, 1, () => {});
       process.once('SIGUSR2', () => Promise.all([t.close(), t.close()]).then(() => console.log('closed')));
       console.log('consuming');`,
    );
    await child.waitForLine('consuming');
    expect(strike()).toBe(2);
    await child.kill('SIGUSR2');
    expect(await child.succeeded()).toContain('closed');
  });
});
