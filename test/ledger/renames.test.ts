import { contract, implement, method, param, t } from 'callbus';
import { expect, test } from 'vitest';
import { failureOf, serve } from '../worker/harness.js';
import { describeEachLedger } from '../worker/ledgers.js';
import { connected } from '../client/harness.js';

const params = [param('order', t.String()), param('cents', t.BigInt())];
const Old = contract('renames.Old', { pay: method({ params }) });
const New = contract('renames.New', { charge: method({ params, aliases: ['pay'] }) }, { aliases: ['renames.Old'] });

describeEachLedger('where the contract is known', (site) => {
  test('a repeat is the same call, by name or by position, and under a former name', async () => {
    const { bus, place } = await serve(site, []);
    const once = { idempotencyKey: 'i' };
    const { id } = await (await connected(place)).send(Old, (one) => one.pay('o-1', 5n), once);
    expect((await bus.send(New, (one) => one.charge('o-1', 5n), once)).id).toBe(id);
    const byName = (args) => bus.sendDescriptor({ interface: New.name, method: 'charge', args }, once);
    expect((await byName({ cents: 5, order: 'o-1' })).id).toBe(id);
    for (const args of [{ cents: 6, order: 'o-1' }, { order: 'o-1' }]) {
      expect((await failureOf(byName(args))).code).toBe('conflict');
    }
  });

  test('a renamed service shares its rate limit with workers that have the old name', async () => {
    const times = [];
    const [note, options] = [
      () => void times.push(Date.now()),
      { concurrency: 1, prefetch: 1, rateLimit: { calls: 25, per: '1s' } },
    ];
    const { bus, start } = await serve(site, [implement(Old, { pay: note }, options)]);
    await start([implement(New, { charge: note }, options)]);
    const before = Date.now();
    const sends = Array.from({ length: 60 }, (_none, at) =>
      at % 4 ? bus.send(Old, (one) => one.pay('o', 1n)) : bus.send(New, (one) => one.charge('o', 1n)),
    );
    await Promise.all(sends.map(async (sent) => (await sent).result()));
    // A busy machine can make a start late, but never early.
    expect(times.filter((time, index) => time - before < index * 40 - 10)).toEqual([]);
  });
});
