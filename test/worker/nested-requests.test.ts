import { contract, implement, method, param, t } from 'callbus';
import { expect, test } from 'vitest';
import { describeEachBroker, waitFor } from '../support/index.js';
import { latch, serve } from './harness.js';
import { describeEachLedger } from './ledgers.js';

const descend = method({ params: [param('depth', t.Integer()), param('width', t.Integer())], returns: t.Integer() });
const via = method({ params: [param('keys', t.Array(t.String()))], returns: t.String() });
const A = contract('nested.A', { descend, via });
const B = contract('nested.B', { descend, via });
const soon = { timeout: '20s' };

/** A service whose calls request `next`. `descend` counts the calls of a tree, and `via` uses one key at each hop. */
const hop = (own, next, options) =>
  implement(
    own,
    ({ bus }) => ({
      async descend(depth, width) {
        const below = Array.from({ length: depth > 0 ? width : 0 }, () => bus.client(next).descend(depth - 1, width));
        return (await Promise.all(below)).reduce((sum, count) => sum + count, 1);
      },
      async via([key, ...rest]) {
        if (key === undefined) return 'done';
        const asking = bus.request(next, (one) => one.via(rest), { key: key || undefined });
        return asking.catch((error) => `${error.code}: ${error.message}`);
      },
    }),
    options,
  );

const many = (count, call) => Promise.all(Array.from({ length: count }, call));

describeEachBroker('a request from inside a call', (site) => {
  test.each(['normal', 'high'])('finishes although %s calls of its own service fill every slot', async (priority) => {
    const { bus } = await serve(site, [hop(A, A, { concurrency: 4 })]);
    expect(await many(20, () => bus.client(A, { ...soon, priority }).descend(1, 1))).toEqual(Array(20).fill(2));
  });

  test('finishes by way of another service, also when the two wait for each other', async () => {
    const { bus, start } = await serve(site, [hop(A, B, { concurrency: 2 })]);
    await start([hop(B, A, { concurrency: 2 })]);
    const calls = many(20, (_none, at) => bus.client(at % 2 ? A : B, soon).descend(3, 1));
    expect(await calls).toEqual(Array(20).fill(4));
  });

  test('finishes in a tree that is deeper and wider than the prefetch', async () => {
    const { bus } = await serve(site, [hop(A, A, { concurrency: 1 })]);
    expect(await Promise.all([bus.client(A, soon).descend(12, 1), bus.client(A, soon).descend(3, 4)])).toEqual([
      13, 85,
    ]);
  });

  test('lends its slot to no ordinary call', async () => {
    const [gate, started] = [latch(), []];
    const outer = implement(
      A,
      ({ bus }) => ({ descend: (depth) => (started.push(depth), bus.client(B).descend(0, 0)) }),
      {
        concurrency: 1,
      },
    );
    const inner = implement(B, () => ({ descend: () => (started.push('inner'), gate.opened.then(() => 0)) }));
    const { bus } = await serve(site, [outer, inner]);
    const calls = many(3, (_none, at) => bus.client(A, soon).descend(at, 0));
    await waitFor(() => started.includes('inner'));
    gate.open();
    await calls;
    expect(started).toEqual([0, 'inner', 1, 'inner', 2, 'inner']);
  });
});

describeEachLedger('a request that needs the key of a call which waits for it', (site) => {
  test('fails at once and names the cycle, while any other key is fine', async () => {
    const { bus } = await serve(site, [hop(A, B, { concurrency: 1 }), hop(B, A, { concurrency: 1 })]);
    const ask = (...keys) => bus.request(A, (a) => a.via(keys), { ...soon, key: 'k' });
    expect(await ask('k')).toMatch(/^conflict: .*"k".*: nested.A.via → nested.B.via\. /);
    expect(await ask('', 'other', 'k')).toMatch(/: nested.A.via → nested.B.via → nested.A.via → nested.B.via\. /);
    expect(await ask('other', '', 'other')).toMatch(/"other".*: nested.B.via → nested.A.via → nested.B.via\. /);
    expect(await ask('other', 'third')).toBe('done');
  });
});
