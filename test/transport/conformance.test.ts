import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { beforeEach, describe, expect, test } from 'vitest';
import { CallError } from '../../src/call/errors.js';
import { describeEachBroker, spawnNode, waitFor } from '../support/index.js';
import {
  collect,
  drain,
  listenTo,
  message,
  NAME,
  NORMAL,
  numbers,
  opened,
  parkedCall,
  program,
  publishAll,
  quietSpell,
  texts,
  unopened,
} from './sql/harness.js';

const OTHER = 'seam.Other';

describeEachBroker('a transport', (site) => {
  let place;
  let transport;
  beforeEach(async () => {
    place = await site.fresh(NAME, OTHER);
    transport = await opened(place);
  });

  async function park(...calls) {
    await transport.publish(message('doomed'));
    const { consumer, until } = await collect(transport);
    const [delivery] = await until(1);
    const parked = calls.map((call) => (typeof call === 'string' ? parkedCall(call) : call));
    expect(await delivery.settle({ park: parked })).toBe(true);
    await consumer.close();
  }

  async function parkedIds(query = {}, from = transport) {
    const ids = [];
    for await (const { id } of from.scanParked(query)) ids.push(id);
    return ids;
  }

  /** A process with an open transport of its own, `t`, that runs `code`. */
  const inChild = (code) => spawnNode(program(place, `await open(); ${code}`));

  describe('publishing', () => {
    test('keeps messages, in order, for a consumer that comes after the publisher has gone', async () => {
      await publishAll(transport, numbers(300));
      await transport.close();
      expect(await drain(await opened(place))).toEqual(numbers(300));
    });

    test('carries any bytes unchanged', async () => {
      const bodies = [Buffer.alloc(0), Buffer.from([0xff, 0, 0xfe]), randomBytes(1024 * 1024)];
      for (const body of bodies) await transport.publish(message('bytes', { body }));
      const got = await (await collect(transport)).until(3);
      expect(got.map(({ body }, index) => body.equals(bodies[index]))).toEqual([true, true, true]);
    });

    test('carries the metadata, and gives a fresh one to a message without', async () => {
      const metadata = { id: 'given-é', attempts: 40, crashes: 2, unknownSince: 1_700_000_000_123 };
      await transport.publish(message('plain', { once: true }));
      await transport.publish(message('tried', { metadata }));
      const [plain, tried] = await (await collect(transport)).until(2);
      expect(plain).toMatchObject({ metadata: { attempts: 0, crashes: 0 }, replyTo: undefined, redelivered: false });
      expect(plain.lost).toBe(false);
      expect(tried.metadata).toEqual(metadata);
    });

    test('keeps lanes, interfaces and namespaces apart', async () => {
      const stranger = await opened({ ...place, namespace: (await site.fresh(NAME)).namespace });
      const sources = [
        [transport, NORMAL],
        [transport, { interface: NAME, lane: 'high' }],
        [transport, { interface: NAME, lane: 'suspect' }],
        [transport, { interface: OTHER, lane: 'normal' }],
        [stranger, NORMAL],
      ];
      for (const [index, [owner, source]] of sources.entries()) await owner.publish(message(`${index}`, source));
      const seen = [];
      for (const [owner, source] of sources) seen.push(await (await collect(owner, { source })).until(1));
      expect(seen.map(texts)).toEqual([['0'], ['1'], ['2'], ['3'], ['4']]);
    });

    test('withdraws a message whose signal is aborted, and no other', async () => {
      const withdrawn = transport.publish(message('withdrawn'), AbortSignal.abort());
      await expect(withdrawn).rejects.toMatchObject({ code: 'cancelled' });
      const late = new AbortController();
      await transport.publish(message('kept'), late.signal);
      late.abort();
      expect(await drain(transport)).toEqual(['kept']);
    });

    test('takes calls while it is still opening', async () => {
      const early = await unopened(place);
      const opening = early.open({ patient: true });
      const abort = new AbortController();
      const withdrawn = early.publish(message('withdrawn'), abort.signal).catch((error) => error.code);
      abort.abort();
      const pending = [collect(early), early.publish(message('early')), early.countParked(), early.stats(OTHER)];
      const [{ until }, , parked, stats] = await Promise.all([...pending, opening]);
      expect([await withdrawn, parked, stats.waiting]).toEqual(['cancelled', 0, 0]);
      expect(texts(await until(1))).toEqual(['early']);
    });

    test('delivers a delayed message never early, and not behind a longer delay', async () => {
      const { got, until } = await collect(transport);
      await transport.publish(message('next year', { notBefore: Date.now() + 365 * 86_400_000 }));
      await transport.publish(message('past', { notBefore: Date.now() - 1000 }));
      await until(1);
      const metadata = { attempts: 3, crashes: 1 };
      const [soon, later] = [Date.now() + 300, Date.now() + 1500];
      await transport.publish(message('later', { notBefore: later }));
      await transport.publish(message('soon', { notBefore: soon, metadata }));
      expect(texts(await until(3))).toEqual(['past', 'soon', 'later']);
      expect(got[1]).toMatchObject({ metadata, redelivered: false });
      expect(got[1].at).toBeGreaterThanOrEqual(soon);
      expect(got[2].at).toBeGreaterThanOrEqual(later);
    });

    test('keeps a delayed message in its lane when nobody consumes it yet', async () => {
      const source = { interface: OTHER, lane: 'high' };
      await transport.publish(message('due', { ...source, notBefore: Date.now() + 100 }));
      await transport.close();
      const next = await opened(place);
      await waitFor(async () => (await next.stats(OTHER)).waiting === 1);
      expect(texts(await (await collect(next, { source })).until(1))).toEqual(['due']);
    });
  });

  describe('consuming', () => {
    test('holds no more than the prefetch, and takes one more for each that is settled', async () => {
      await publishAll(transport, numbers(10));
      const { got, until } = await collect(transport, { prefetch: 3 });
      await until(3);
      await quietSpell();
      expect(got).toHaveLength(3);
      expect(await got[1].settle({})).toBe(true);
      await until(4);
      await quietSpell();
      expect(texts(got)).toEqual(numbers(4));
    });

    test('fills the largest prefetch', async () => {
      await publishAll(transport, numbers(2001));
      const { got, until } = await collect(transport, { prefetch: 2000 });
      await until(2000);
      await quietSpell();
      expect(got).toHaveLength(2000);
    });

    test('gives each message to one of several consumers', async () => {
      const holder = await collect(transport, { prefetch: 1 });
      await transport.publish(message('held'));
      await holder.until(1);
      const options = { prefetch: 8, ack: true };
      const pair = [await collect(await opened(place), options), await collect(await opened(place), options)];
      await publishAll(transport, numbers(400));
      const all = () => texts(pair.flatMap(({ got }) => got));
      await waitFor(() => all().length >= 400);
      expect(all().sort()).toEqual(numbers(400).sort());
    });

    test('reads a queue that exists by its name', async () => {
      await transport.publish(message('named'));
      const queue = site.kind === 'rabbitmq' ? `${place.namespace}.${NAME}` : NAME;
      expect(texts(await (await collect(transport, { source: { queue } })).until(1))).toEqual(['named']);
    });

    test('delivers nothing while paused, settles what it holds, and goes on when resumed', async () => {
      const { consumer, got, until } = await collect(transport);
      await transport.publish(message('before'));
      await until(1);
      await consumer.pause();
      await transport.publish(message('during'));
      expect(await got[0].settle({})).toBe(true);
      await quietSpell();
      expect(got).toHaveLength(1);
      expect(transport.health()).toEqual({ ok: true });
      await consumer.resume();
      expect(texts(await until(2))).toEqual(['before', 'during']);
    });

    test('stops in mid-flow once a pause resolves, and loses nothing by it', async () => {
      await publishAll(transport, numbers(500));
      const got = [];
      const flow = new EventEmitter();
      const reached = once(flow, 'under way');
      const consumer = await transport.consume(NORMAL, 10, (delivery) => {
        if (got.push(delivery) === 50) flow.emit('under way');
        void delivery.settle({});
      });
      await reached;
      await consumer.pause();
      const atPause = got.length;
      await quietSpell();
      expect(got).toHaveLength(atPause);
      await consumer.close();
      expect([...texts(got), ...(await drain(transport))].sort()).toEqual(numbers(500).sort());
    });

    test('on close sends the last acknowledgements, and loses what it still holds', async () => {
      await publishAll(transport, ['held', 'settled']);
      const { consumer, until } = await collect(transport);
      const [held, settled] = await until(2);
      void settled.settle({});
      await consumer.close();
      expect(held.lost).toBe(true);
      expect(await held.settle({ publish: [message('copy')], park: [parkedCall('held')] })).toBe(false);
      await transport.publish(message('fresh'));
      const got = await (await collect(transport)).until(2);
      await quietSpell();
      expect(got.map(({ body, redelivered }) => [body.toString(), redelivered]).sort()).toEqual([
        ['fresh', false],
        ['held', true],
      ]);
      expect(await transport.countParked()).toBe(0);
    });

    test('after a kill redelivers what was held, but nothing that was flushed', async () => {
      await publishAll(transport, ['held', 'flushed']);
      const child = inChild(`
        const consumer = t.consume(source, 2, async (delivery) => {
          if (delivery.body.toString() === 'held') return;
          const live = await consumer;
          void delivery.settle({});
          await live.flush();
          process.kill(process.pid, 'SIGKILL');
        });`);
      expect(await child.exited).toMatchObject({ signal: 'SIGKILL' });
      const { got, until } = await collect(transport);
      await until(1);
      await quietSpell();
      expect(texts(got)).toEqual(['held']);
      expect(got[0].redelivered).toBe(true);
    });

    test('stores the copies of a settlement in place of the delivery', async () => {
      await transport.publish(message('original'));
      const { consumer, until } = await collect(transport);
      const high = await collect(transport, { source: { interface: OTHER, lane: 'high' } });
      const [original] = await until(1);
      const [metadata, notBefore] = [{ attempts: 1, crashes: 0 }, Date.now() + 200];
      const publish = [message('retry', { metadata, notBefore }), message('child', { interface: OTHER, lane: 'high' })];
      expect(await original.settle({ publish, park: [parkedCall('sibling')] })).toBe(true);
      const [, retry] = await until(2);
      expect(retry).toMatchObject({ body: Buffer.from('retry'), metadata, redelivered: false });
      expect(retry.at).toBeGreaterThanOrEqual(notBefore);
      expect(texts(await high.until(1))).toEqual(['child']);
      await retry.settle({});
      await consumer.close();
      expect([await drain(transport), await parkedIds()]).toEqual([[], ['sibling']]);
    });
  });

  describe('replies', () => {
    const answer = (delivery) => delivery.settle({ replies: [{ to: delivery.replyTo, body: delivery.body }] });

    test('reach the transport that asked, once, under their tokens', async () => {
      const other = await opened(place);
      const [heard, otherHeard] = [listenTo(transport), listenTo(other)];
      await (await opened(place)).consume(NORMAL, 16, (delivery) => void answer(delivery));
      await Promise.all(numbers(100).map((n) => transport.publish(message(`mine ${n}`, { replyToken: n }))));
      await other.publish(message('theirs', { replyToken: '0' }));
      await waitFor(() => heard.replies.length >= 100 && otherHeard.replies.length >= 1);
      const expected = numbers(100).map((n) => [n, `mine ${n}`]);
      expect([heard.replies.sort(), heard.lost]).toEqual([expected.sort(), 0]);
      expect(otherHeard).toEqual({ replies: [['0', 'theirs']], lost: 0 });
    });

    test('still arrive after the request was copied and delayed', async () => {
      const heard = listenTo(transport);
      await transport.publish(message('request', { replyToken: 'token' }));
      const { until } = await collect(await opened(place));
      const [request] = await until(1);
      const { replyTo } = request;
      await request.settle({ publish: [message('copy', { replyTo, notBefore: Date.now() + 50 })] });
      const [, copy] = await until(2);
      expect(copy.replyTo).toEqual({ queue: replyTo.queue, token: request.replyTo.token });
      await answer(copy);
      await waitFor(() => heard.replies.length > 0);
      expect(heard.replies).toEqual([['token', 'copy']]);
    });

    test('to a requester that has gone do not hold up the settlement', async () => {
      const requester = await opened(place);
      listenTo(requester);
      await requester.publish(message('orphan', { replyToken: 'token' }));
      await requester.close();
      const { consumer, until } = await collect(transport);
      expect(await answer((await until(1))[0])).toBe(true);
      await consumer.close();
      expect(await drain(transport)).toEqual([]);
    });
  });

  describe('parked calls', () => {
    test('keep every field and the original bytes', async () => {
      const error = { code: 'fault', message: 'Nul \0, lone \ud800, é.', data: { n: 1 }, stack: 'x'.repeat(20_000) };
      const calls = [
        parkedCall('full', { body: Buffer.from([0xff, 0]), attempts: 10, error }),
        parkedCall('bare', { interface: '', method: '', body: Buffer.alloc(0), attempts: 0 }),
      ];
      await park(...calls);
      const entries = [];
      for await (const entry of transport.scanParked({})) entries.push(entry);
      expect(entries).toMatchObject(calls);
    });

    test('stay, oldest first, through repeated, abandoned and simultaneous scans', async () => {
      await park(...numbers(30));
      for await (const { id } of transport.scanParked({})) if (id === '2') break;
      const other = await opened(place);
      expect(await Promise.all([parkedIds(), parkedIds({}, other)])).toEqual([numbers(30), numbers(30)]);
      expect(await parkedIds()).toEqual(numbers(30));
      await waitFor(async () => (await transport.countParked()) === 30);
    });

    test('are found by id, and after an id', async () => {
      await park('a', 'b', 'c', 'b');
      expect(await parkedIds({ id: 'b' })).toEqual(['b', 'b']);
      expect(await parkedIds({ id: 'z' })).toEqual([]);
      expect(await parkedIds({ after: 'a' })).toEqual(['b', 'c', 'b']);
      await expect(parkedIds({ after: 'z' })).rejects.toMatchObject({ code: 'not_found' });
    });

    test('belong to one namespace', async () => {
      await park('a');
      const stranger = await opened({ ...place, namespace: (await site.fresh()).namespace });
      expect([await stranger.countParked(), await parkedIds({}, stranger)]).toEqual([0, []]);
    });

    test('that are parked during a scan are left to the next', async () => {
      await park('a', 'b');
      const ids = [];
      for await (const { id } of transport.scanParked({})) if (ids.push(id) === 1) await park('late');
      expect(ids).toEqual(['a', 'b']);
      expect(await parkedIds()).toEqual(['a', 'b', 'late']);
    });

    test('are taken, with or without a replacement, also when that is awaited later', async () => {
      await park('replayed', 'kept', 'discarded');
      const takes = [];
      for await (const entry of transport.scanParked({})) {
        if (entry.id === 'replayed') takes.push(entry.take(message('again')));
        if (entry.id === 'discarded') expect(await Promise.all([...takes, entry.take()])).toEqual([true, true]);
      }
      expect([await parkedIds(), await drain(transport)]).toEqual([['kept'], ['again']]);
    });

    test('are replayed once by racing takers', async () => {
      await park(...numbers(20));
      const replayAll = async (taker) => {
        const won = [];
        for await (const entry of taker.scanParked({})) if (await entry.take(message(entry.id))) won.push(entry.id);
        return won;
      };
      const won = await Promise.all([transport, await opened(place)].map(replayAll));
      expect(won.flat().sort()).toEqual(numbers(20).sort());
      expect((await drain(transport)).sort()).toEqual(numbers(20).sort());
    });
  });

  describe('its life', () => {
    test('counts what waits in every lane, and the consumers of the normal one', async () => {
      const stats = () => transport.stats(NAME);
      expect(await stats()).toMatchObject({ waiting: 0, consumers: 0 });
      for (const lane of ['normal', 'high', 'suspect']) await transport.publish(message(lane, { lane }));
      await transport.publish(message('delayed', { notBefore: Date.now() + 3_600_000 }));
      await expect.poll(stats, { timeout: 20_000 }).toMatchObject({ waiting: 3, consumers: 0 });
      await collect(transport, { source: { interface: NAME, lane: 'high' } });
      const { consumer } = await collect(transport);
      await expect.poll(stats, { timeout: 20_000 }).toMatchObject({ waiting: 1, consumers: 1 });
      const { running = 2, delayed = 1 } = await stats();
      expect({ running, delayed }).toEqual({ running: 2, delayed: 1 });
      await consumer.close();
      await expect.poll(stats, { timeout: 20_000 }).toMatchObject({ waiting: 2, consumers: 0 });
    });

    test('closes after the publishes in flight, twice over, and then refuses by name', async () => {
      expect(transport.health()).toEqual({ ok: true });
      const inFlight = publishAll(transport, numbers(100));
      await Promise.all([transport.close(), transport.close(), inFlight]);
      await transport.close();
      expect(transport.health()).toEqual({ ok: false, reason: expect.any(String) });
      const refused = await Promise.allSettled([
        transport.publish(message('late')),
        collect(transport),
        transport.countParked(),
        transport.stats(NAME),
        parkedIds(),
      ]);
      expect(refused.map(({ reason }) => reason instanceof CallError && reason.code)).toEqual(
        Array(5).fill('unavailable'),
      );
      expect(await drain(await opened(place))).toEqual(numbers(100));
    });

    test('closes its consumers, whose deliveries go to another', async () => {
      await transport.publish(message('held'));
      const [held] = await (await collect(transport)).until(1);
      await transport.close();
      expect([held.lost, await held.settle({})]).toEqual([true, false]);
      const [again] = await (await collect(await opened(place))).until(1);
      expect(again.redelivered).toBe(true);
    });

    test('keeps the process alive while it consumes, and not once it is closed', async () => {
      const child = inChild(`
        t.listen({ onReply() {}, onLost() {} });
        await t.publish({ id: 'x', interface: '${OTHER}', lane: 'normal', body: Buffer.of(), replyToken: 'x' });
        await t.consume(source, 1, () => t.close().then(() => console.log('closed')));
        console.log('consuming');`);
      await child.waitForLine('consuming');
      await quietSpell();
      expect(child.running).toBe(true);
      await transport.publish(message('close'));
      expect(await child.succeeded()).toBe('consuming\nclosed\n');
    });

    test('lets the process end when it is closed while opening', async () => {
      const code = `await Promise.all([t.open({ patient: true }).catch(() => {}), t.close()]); console.log('closed');`;
      const child = spawnNode(program(place, code));
      expect(await child.succeeded()).toContain('closed');
    });
  });
});
