import { contract, currentCall, defineApp, fault, implement, method, param, t } from 'callbus';
import { createHarness, fake } from 'callbus/testing';
import { expect, onTestFinished, test } from 'vitest';

const SoldOut = fault('SoldOut', t.Object({ left: t.BigInt() }));
const Orders = contract('test.Orders', {
  place: method({ params: [param('count', t.BigInt())], returns: t.BigInt(), faults: [SoldOut] }),
});
const Post = contract('test.Post', {
  ship: method({ params: [param('count', t.BigInt())] }),
  price: method({ returns: t.BigInt() }),
});

async function start(place, options?) {
  const services = [implement(Orders, (scope) => ({ place: (count) => place(count, scope) }))];
  const harness = await createHarness(defineApp({ services, contracts: [Post] }), options);
  onTestFinished(() => harness.close());
  return harness;
}

test('it shows the calls that were sent, and not those of an aborted channel', async () => {
  const harness = await start((count, scope) => {
    scope.send(Post, (post) => post.ship(count));
    if (count > 5n) throw new SoldOut({ left: 5n });
    return count;
  });
  await harness.bus.send(Orders, (orders) => orders.place(2n));
  await harness.bus.send(Orders, (orders) => orders.place(9n));
  await harness.drain();
  expect(harness.sent(Orders).map(({ args }) => args)).toEqual([[2n], [9n]]);
  expect(harness.sent(Post, 'ship').map(({ args }) => args)).toEqual([[2n]]);
  expect(harness.sent(Post, 'price')).toEqual([]);
});

test('time moves through a delay and every retry, and no further', async () => {
  const attempts = [];
  const harness = await start(() => {
    attempts.push(currentCall().attempt);
    throw new Error('down');
  });
  await harness.bus.send(Orders, (orders) => orders.place(1n), { delay: '2d' });
  await harness.advance('47h');
  expect(attempts).toEqual([]);
  await harness.advance('2h');
  expect(attempts).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
  expect(await harness.bus.dead.list()).toMatchObject([{ attempts: 10, error: { code: 'target_failed' } }]);
  expect(harness.now().getTime() - Date.now()).toBeGreaterThan(48 * 3_600_000);
});

test('a fake stands in for a service, and says which method it lacks', async () => {
  const total = async (count, scope) => count * (await scope.bus.client(Post).price());
  const priced = await start(total, { fakes: [fake(Post, { price: () => 7n })] });
  expect(await priced.bus.client(Orders).place(3n)).toBe(21n);
  await priced.bus.client(Post).ship(1n);

  const bare = await start(total, { fakes: [fake(Post), fake(Orders, { place: () => 0n })] });
  expect(await bare.bus.client(Orders).place(3n)).toBe(0n);
  await expect(bare.bus.client(Post).price()).rejects.toThrow('the fake has no method "price"');
});

test('a parked call runs as a test case, before and after the mend', async () => {
  let stock = 0n;
  const harness = await start((count) => (count > stock ? Promise.reject(new SoldOut({ left: stock })) : count));
  await harness.bus.send(Orders, (orders) => orders.place(4n), { deadline: '1h' });
  await harness.advance('2h');
  const [parked] = await harness.bus.dead.list();
  await expect(harness.run(parked)).rejects.toBeInstanceOf(SoldOut);
  stock = 10n;
  expect(await harness.run(parked.descriptor)).toBe(4n);
});
