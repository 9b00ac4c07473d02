import { setTimeout as sleep } from 'node:timers/promises';
import { contract, currentCall, implement, method, param, permanent, t } from 'callbus';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { AdaptivePrefetch } from '../../src/transport/rabbitmq/consume/adaptive-prefetch.js';
import { decodeDescriptor } from '../../src/wire/descriptor/descriptor.js';
import { decodePack, encodePack } from '../../src/wire/descriptor/pack.js';
import { describePostgresLedger } from '../ledger/harness.js';
import { describeRabbit, tcpProxy, waitFor } from '../support/index.js';
import { plain } from '../transport/rabbitmq/harness.js';
import { failureOf, latch, serve, traced } from './harness.js';
import { names, stats } from './jobs.js';

const Crate = contract('packed.Crate', {
  run: method({ params: [param('name', t.String())], returns: t.String(), pack: true }),
});
const run = (name) => (crate) => crate.run(name);

/** A service whose calls do what their names say. Its worker waits for `work()`. */
async function crate(site, options = {}) {
  const [done, events, gate, load] = [[], [], latch(), { now: 0, most: 0 }];
  const target = (scope) => ({
    async run(name) {
      load.most = Math.max(load.most, ++load.now);
      await scope.use(traced(name, events));
      if (name.startsWith('slow')) await gate.opened;
      if (name.startsWith('busy')) await sleep(2);
      load.now--;
      if (name === 'hopeless') throw permanent(new Error('No.'));
      if (name === 'flaky' && currentCall().attempt === 1) throw new Error('Not yet.');
      done.push(name);
      return name;
    },
  });
  const served = await serve(site, []);
  const services = [implement(Crate, target, { retry: { delay: 1 }, ...options })];
  const send = (all, more) => Promise.all(all.map((name) => served.bus.send(Crate, run(name), { id: name, ...more })));
  const queue = `${served.place.namespace}.${Crate.name}`;
  const messages = (count) => waitFor(async () => (await stats(served.bus, Crate.name)).waiting === count);
  return { ...served, done, events, gate, load, send, queue, messages, services, work: () => served.start(services) };
}

describeRabbit('packing', (site) => {
  test('gathers the calls of a tick up to a count and a size; a lone, large or delayed call goes alone', async () => {
    const { bus, place, send, queue } = await crate(site);
    await send(names('call', 250));
    await send(['lone']);
    await Promise.all(names('medium', 10).map(() => bus.send(Crate, run('x'.repeat(15_000)))));
    await Promise.all(names('large', 2).map(() => bus.send(Crate, run('x'.repeat(17_000)))));
    await send(names('delayed', 2), { at: new Date(0) });

    const [operator, sizes] = [await plain(place.broker), []];
    for (let message; (message = await operator.get(queue, { noAck: true }));) {
      sizes.push(JSON.parse(message.content).pack?.length ?? 'alone');
    }
    expect(sizes).toEqual([100, 100, 50, 'alone', 8, 2, 'alone', 'alone', 'alone', 'alone']);
  });

  test('gives each call its own channel, slot, retry and parked copy, while a slow one still runs', async () => {
    const { bus, send, work, done, events, gate, load, messages } = await crate(site, { concurrency: 4 });
    await send(['slow', 'flaky', 'hopeless', ...names('call', 20)]);
    await messages(1);
    const worker = await work();
    await waitFor(async () => done.length === 21 && (await bus.dead.count()) === 1);
    expect(load.most).toBe(4);
    expect(events.filter((event) => /flaky|hopeless/.test(event)).sort()).toEqual([
      'abort flaky',
      'abort hopeless',
      'close flaky',
      'open flaky',
      'open flaky',
      'open hopeless',
    ]);
    expect(await bus.dead.list()).toMatchObject([{ id: 'hopeless', attempts: 1, descriptor: { args: ['hopeless'] } }]);

    gate.open();
    await worker.stop();
    expect(new Set(done).size).toBe(22);
    expect([done.length, (await stats(bus, Crate.name)).waiting]).toEqual([22, 0]);
  });

  test('acknowledges a pack only when its last call is settled', async () => {
    const place = await site.fresh();
    const proxy = await tcpProxy(place.broker);
    const { send, work, done, gate } = await crate({ fresh: () => ({ ...place, broker: proxy.url }) });
    await send(['slow', 'quick']);
    await work();
    await waitFor(() => done.length === 1);
    proxy.cut();
    await waitFor(() => done.length === 2);
    gate.open();
    await waitFor(() => done.length === 3);
    expect(done).toEqual(['quick', 'quick', 'slow']);
  });

  test('goes on with other packs while more slow calls hold theirs than the broker sends ahead', async () => {
    const { send, work, done, lines } = await crate(site, { concurrency: 32 });
    // Packs that pile up behind busy slots narrow the window to four.
    await send(names('busy', 7000));
    await work();
    await waitFor(() => done.length === 7000);
    for (let pack = 0; pack < 20; pack++) await send([`slow${pack}`, ...names(`late${pack}-`, 99)]);
    await waitFor(() => done.filter((name) => name.startsWith('late')).length === 20 * 99);
    expect(new Set(done).size).toBe(done.length);
    expect(lines.filter(({ level }) => level >= 40)).toEqual([]);
  });

  test('takes no healthy request for a crashed one while the window changes', async () => {
    const { bus, work } = await crate(site, { concurrency: 8 });
    await work();
    const client = bus.client(Crate);
    for (let round = 0; round < 2; round++) {
      await Promise.all(names('busy', 1700).map((name) => client.run(name)));
      const [signal, until] = [new AbortController().signal, Date.now() + 600];
      // A call with a signal goes alone.
      const lane = async () => {
        while (Date.now() < until) expect(await bus.request(Crate, run('lone'), { signal })).toBe('lone');
      };
      await Promise.all(Array.from({ length: 8 }, lane));
    }
  });

  test('gives back the calls that have not started at a shutdown, and repeats none', async () => {
    const { send, work, done, gate, load, messages } = await crate(site, { concurrency: 1 });
    await send(['first', 'slow', ...names('call', 30)]);
    const worker = await work();
    await waitFor(() => done.length === 1 && load.now === 1);
    const stopped = worker.stop();
    await messages(30);
    gate.open();
    await stopped;
    await work();
    await waitFor(() => done.length >= 32);
    expect(new Set(done).size).toBe(32);
  });

  test('answers each of many requests, and packs no reply for a foreign requester', async () => {
    const { bus, place, work, queue } = await crate(site);
    await work();
    const [client, all] = [bus.client(Crate), names('call', 250)];
    const [results, failure] = await Promise.all([
      Promise.all(all.map((name) => client.run(name))),
      failureOf(client.run('hopeless')),
    ]);
    expect([results, failure.code]).toEqual([all, 'target_failed']);

    const [operator, replies] = [await plain(place.broker), []];
    const replyTo = 'amq.rabbitmq.reply-to';
    await operator.consume(replyTo, (message) => replies.push(message), { noAck: true });
    for (const name of all) {
      const body = JSON.stringify({ interface: Crate.name, method: 'run', args: [name] });
      operator.sendToQueue(queue, Buffer.from(body), { replyTo, correlationId: name });
    }
    await waitFor(() => replies.length === all.length);
    for (const { properties, content } of replies) expect(JSON.parse(content).result).toBe(properties.correlationId);
  });

  test('lists the calls of a pack that the broker itself has parked, each by itself', async () => {
    const { bus, place, send, queue, work, done } = await crate(site);
    await (await work()).stop();
    await send(['a', 'b', 'c']);
    const operator = await plain(place.broker);
    operator.reject(await waitFor(() => operator.get(queue)), false);
    await waitFor(async () => (await bus.dead.count()) === 1);
    expect((await bus.dead.list()).map(({ id, method }) => `${method} ${id}`)).toEqual(['run a', 'run b', 'run c']);
    await bus.dead.replay('b');
    await work();
    await waitFor(() => done.length > 0);
    expect([done, (await bus.dead.list()).map(({ id }) => id)]).toEqual([['b'], ['a', 'c']]);
  });
});

describePostgresLedger('packing with a ledger', (site) => {
  test('keeps a row for each call, and repeats none of a pack that is delivered again', async () => {
    const place = await site.fresh();
    const proxy = await tcpProxy(place.broker);
    const { bus, send, work, done, gate, messages } = await crate({ fresh: () => ({ ...place, broker: proxy.url }) });
    const calls = await send(['slow', 'quick', 'unwanted']);
    await messages(1);
    await calls[2].cancel();
    await work();
    await calls[1].result();
    proxy.cut();
    await waitFor(() => !bus.health().ok, { interval: 1 });
    gate.open();
    await calls[0].result();
    await (await bus.send(Crate, run('last'))).result();
    expect(await Promise.all(calls.map(async (call) => (await call.status()).status))).toEqual([
      'succeeded',
      'succeeded',
      'cancelled',
    ]);
    expect(done).toEqual(['quick', 'slow', 'last']);
  });
});

describe('a pack', () => {
  test('is JSON, and gives back the bytes of each member', () => {
    const members = fc.array(
      fc.json().map((text) => ({ body: Buffer.from(text) })),
      { minLength: 1, maxLength: 20 },
    );
    const property = fc.property(members, (all) => {
      expect(decodePack(encodePack(all))).toEqual(all.map(({ body }) => body));
      expect(JSON.parse(encodePack(all).toString()).pack).toHaveLength(all.length);
    });
    fc.assert(property, { seed: 8 });
  });

  test.each([
    [encodePack(Array(1001).fill({ body: Buffer.from('{}') })), 'too_large'],
    [Buffer.from('{"v":1,"pack":[\n{}\n{}\n]}'), 'invalid_descriptor'],
    [Buffer.from('{"v":1,"pack":[\n{},\n{}'), 'invalid_descriptor'],
    [Buffer.from('{"v":1,"pack":[\n]}'), 'invalid_descriptor'],
  ])('that is out of order is refused whole (%#)', (body, code) => {
    expect(decodePack(body)).toBeUndefined();
    expect(() => decodeDescriptor(body, Infinity)).toThrow(expect.objectContaining({ code }));
  });

  test("narrows the broker's window, and lone or slow calls widen it again", () => {
    const window = new AdaptivePrefetch(64);
    const after = (arrivals, held) => {
      for (const calls of arrivals) window.received(calls);
      return (window.size = window.nextSize(held));
    };
    expect(after([100, 100], { messages: 1, calls: 100 })).toBe(64);
    expect(after([100, 100], { messages: 64, calls: 6400 })).toBe(4);
    expect(after([100, 90], { messages: 4, calls: 300 })).toBe(4);
    expect(after([], { messages: 4, calls: 4 })).toBe(8);
    expect(after([1, 1, 1], { messages: 0, calls: 0 })).toBe(64);
    expect(after([], { messages: 0, calls: 0 })).toBe(64);
  });
});
