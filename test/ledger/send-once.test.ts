import { join } from 'node:path';
import { CallError } from 'callbus';
import { expect, test, vi } from 'vitest';
import { failureOf, latch } from '../worker/harness.js';
import { connected } from '../client/harness.js';
import { spawnNode, tcpProxy, tempDir, waitFor } from '../support/index.js';
import { describeEachLedger, describePostgresLedger, producerOf, ring, sqlIn, Till, till } from './harness.js';

/** Lets the time pass that a producer has to itself, and waits until a worker has done what it left. */
async function relayed(place) {
  await sqlIn(place, 'update callbus_errands set due_at = 0');
  await waitFor(async () => (await sqlIn(place, 'select id from callbus_errands')).length === 0);
}

/** Where the queues are in the ledger's database, a send is one commit. This puts a gap between the two there as well. */
const withLedgerApart = (site) => ({
  ...site,
  fresh: async () => ({ store: `file:${join(tempDir(), 'ledger.db')}`, ...(await site.fresh()) }),
});

describeEachLedger('a call that is sent once', (site) => {
  test('is one call for 50 racing producers, and a conflict for other arguments', async () => {
    const { bus, place, ran, flush } = await till(site);
    const racers = await Promise.all(Array.from({ length: 50 }, () => connected(place)));
    const once = { idempotencyKey: 'order-1' };
    const calls = await Promise.all(racers.map((racer) => racer.send(Till, ring('a'), once)));
    await Promise.all(racers.map((racer) => racer.close()));
    expect(new Set(calls.map(({ id }) => id)).size).toBe(1);
    expect(await bus.result(calls[0].id)).toBe('a');
    expect(await bus.request(Till, ring('a'), once)).toBe('a');

    const others = [
      bus.send(Till, ring('b'), once),
      bus.send(Till, (one) => one.hold('a'), once),
      bus.request(Till, ring('b'), once),
      bus.send(Till, ring('b'), { id: calls[0].id }),
      bus.sendDescriptor({ interface: Till.name, method: 'ring', args: ['a'], argTypes: ['date'] }, once),
      bus.sendDescriptor({ interface: Till.name, method: 'ring', args: ['a'], principal: 'x' }, { id: calls[0].id }),
    ];
    for (const error of await Promise.all(others.map(failureOf))) expect(error.code).toBe('conflict');
    await flush();
    expect(ran).toEqual(['a']);
  });

  test('has its key to itself only within its namespace and its principal', async () => {
    const { bus, place } = await till(site, { idle: true });
    const neighbour = await connected({ ...place, namespace: (await site.fresh()).namespace });
    const send = async (sender, principal, idempotencyKey = 'k') =>
      (await sender.sendDescriptor({ interface: Till.name, method: 'ring', args: ['a'], principal, idempotencyKey }))
        .id;
    const round = () =>
      Promise.all([send(bus), send(bus, 'web'), send(bus, 'null'), send(bus, 'we', 'bk'), send(neighbour)]);
    const first = await round();
    expect(new Set(first).size).toBe(5);
    expect(await round()).toEqual(first);
  });

  test('runs though its producer was killed between the ledger and the broker', async () => {
    const { bus, place, ran, work } = await till(withLedgerApart(site), { idle: true });
    const program = `
      import { connect } from 'callbus';
      import { ProducerBus } from './dist/client/producer-bus.js';
      const bus = await connect({ ...${JSON.stringify(place)}, sendTimeout: 1 });
      ProducerBus.producerOf(bus).transport.publish = () => process.kill(process.pid, 'SIGKILL');
      const send = (id, key) => bus.sendDescriptor({ interface: 'ledger.Till', method: 'ring', args: [id] }, { id, key });
      await Promise.all([send('plain'), send('first', 'k'), send('second', 'k')]);`;
    expect((await spawnNode(['--input-type=module', '-e', program]).exited).signal).toBe('SIGKILL');
    expect((await bus.status('plain')).status).toBe('queued');
    expect((await producerOf(bus).transport.stats(Till.name)).waiting).toBe(0);
    await work();
    await Promise.all(['plain', 'second'].map((id) => bus.result(id)));
    expect(ran.toSorted()).toEqual(['first', 'plain', 'second']);
  });

  test('never runs after `unavailable`, and is `outcome_unknown` once anyone counts on it', async () => {
    const { bus, place, ran, flush } = await till(withLedgerApart(site));
    const cut = await connected(place);
    const [reached, refuse] = [latch(), latch()];
    vi.spyOn(producerOf(cut).transport, 'publish').mockImplementation(async () => {
      reached.open();
      await refuse.opened;
      throw new CallError('unavailable', 'The broker is away.');
    });
    const [alone, shared] = ['alone', 'shared'].map((id) =>
      failureOf(cut.send(Till, ring(id), { id, idempotencyKey: id })),
    );
    await reached.opened;
    const repeat = await bus.send(Till, ring('shared'), { idempotencyKey: 'shared' });
    refuse.open();
    expect([(await alone).code, (await shared).code]).toEqual(['unavailable', 'outcome_unknown']);

    await relayed(place);
    expect(await repeat.result()).toBe('shared');
    await flush();
    expect(ran).toEqual(['shared']);
    expect((await failureOf(bus.status('alone'))).code).toBe('not_found');
    expect(await bus.request(Till, ring('anew'), { idempotencyKey: 'alone' })).toBe('anew');
  });

  test('is not run again when it is delivered again', async () => {
    const { bus, ran, flush } = await till(site);
    const { transport } = producerOf(bus);
    const stored = vi.spyOn(producerOf(bus).sender, 'store');
    await (await bus.send(Till, ring('a'))).result();
    const [[message]] = stored.mock.calls;
    await Promise.all([transport.publish(message), transport.publish(message)]);
    await flush();
    expect(ran).toEqual(['a']);
    expect(await bus.status(message.id)).toMatchObject({ status: 'succeeded', attempts: 1 });
  });

  test('may be written by hand: with no id, with keys, with a reply address', async () => {
    const { bus, place, ran, gate, publish, flush } = await till(site);
    await publish({ args: ['nameless'] });
    await waitFor(() => ran.length === 1);
    const [{ id }] = await sqlIn(place, 'select id from callbus_calls');
    expect(await bus.result(id)).toBe('nameless');

    await publish({ id: 'k1', method: 'hold', args: ['k1'], key: 'k' });
    await publish({ args: ['k2'], key: 'k' });
    await publish({ id: 'k3', args: ['k3'], key: 'k' });
    for (const one of ['i1', 'i2', undefined]) await publish({ id: one, args: ['once'], idempotencyKey: 'i' });
    await publish({ id: 'i3', args: ['other'], idempotencyKey: 'i' });
    await waitFor(async () => ran.length === 3 && (await bus.dead.count()) === 1);
    expect((await bus.dead.list())[0]).toMatchObject({ error: { code: 'conflict' }, descriptor: { args: ['other'] } });
    expect(ran.slice(1).sort()).toEqual(['k1', 'once']);

    const ask = async (fields) => {
      const wait = producerOf(bus).requester.replies.expect(30_000, []);
      await publish(fields, { replyToken: wait.token });
      return JSON.parse(await wait.answer);
    };
    const behindKey = ask({ args: ['k4'], key: 'k' });
    expect(await ask({ args: ['asked'] })).toMatchObject({ ok: true, result: 'asked' });
    expect(await ask({ args: ['once'], idempotencyKey: 'i' })).toMatchObject({ ok: true, result: 'once' });
    expect(await ask({ args: ['no'], idempotencyKey: 'i' })).toMatchObject({ error: { code: 'conflict' } });
    gate.open();
    expect(await behindKey).toMatchObject({ ok: true, result: 'k4' });
    await flush();
    expect(ran.slice(3)).toEqual(['asked', 'k2', 'k3', 'k4']);
  });
});

describePostgresLedger('a send while the broker is away', (site) => {
  test('rejects with `unavailable`, and leaves nothing for a worker to relay', async () => {
    const { bus, place, ran, flush } = await till(site);
    const proxy = await tcpProxy(place.broker.split(',')[0]);
    const cut = await connected({ ...place, broker: proxy.url, sendTimeout: 200 });
    await proxy.refuse();
    proxy.cut();
    await waitFor(() => !cut.health().ok);
    const error = await failureOf(cut.send(Till, ring('never')));
    expect(error.code).toBe('unavailable');
    await proxy.restore();
    await relayed(place);
    await flush();
    expect(ran).toEqual([]);
    expect((await failureOf(bus.status(error.id))).code).toBe('not_found');
  });
});
