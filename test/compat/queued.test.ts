import { contract, currentCall, implement, method, param, permanent, retryAfter, subscribe, t } from 'callbus';
import { describe, expect, test } from 'vitest';
import { checkQueued } from '../../src/compat/queued.js';
import { DryRun } from '../../src/compat/dry-run.js';
import { Catalog } from '../../src/wire/catalog.js';
import { subscriptionOf } from '../../src/worker/define/subscriber.js';
import { serve } from '../worker/harness.js';
import { describeEachLedger, producerOf } from '../ledger/harness.js';
import { describeRabbit, waitFor } from '../support/index.js';

const order = param('order', t.String());
const Old = contract('queued.Billing', { charge: method({ params: [order] }) });
const New = contract('queued.Billing', { charge: method({ params: [order, param('currency', t.String())] }) });
const Gone = contract('queued.Mailer', { send: method({}) });
const Foreign = contract('queued.Foreign', { send: method({}) });
const charge = (text) => (billing) => billing.charge(text);
const body = (args) => Buffer.from(JSON.stringify({ interface: Old.name, method: 'charge', args }));

/** A bus with no worker, and one call each that is parked, retrying and delayed. */
async function backlog(site) {
  const failing = (text) => {
    throw text === 'parked' ? permanent(new Error('no')) : retryAfter('1h');
  };
  const served = await serve(site, [implement(Old, { charge: failing })]);
  const { bus, lines, worker } = served;
  await bus.send(Old, charge('parked'));
  await bus.send(Old, charge('retrying'));
  await bus.send(Old, charge('delayed'), { delay: '1h' });
  await waitFor(() => ['will be retried', 'was parked'].every((words) => lines.some(({ msg }) => msg.includes(words))));
  await worker.stop();
  return { ...served, producer: producerOf(bus) };
}

describeEachLedger('checking waiting calls', (site) => {
  test('reads every one that the ledger has, counts the others, and changes none', async () => {
    const { bus, producer } = await backlog(site);
    const calls = await Promise.all(Array.from({ length: 205 }, (_, n) => bus.send(Old, charge(`o-${n}`))));
    for (const text of ['first', 'second']) await bus.send(Old, charge(text), { key: 'k' });
    await bus.send(Gone, (mailer) => mailer.send());
    await bus.send(Foreign, (other) => other.send());
    const raw = { id: 'raw', interface: Old.name, lane: 'normal', body: body(['by hand']) };
    await producer.transport.publish(raw);
    await waitFor(async () => (await producer.transport.stats(Old.name)).waiting === 207);

    expect(await checkQueued(producer, [New], [Old, Gone])).toMatchObject({
      checked: 211,
      foreign: 1,
      refusals: [
        {
          subject: 'queued.Billing.charge',
          count: 210,
          reason: 'argument "currency" is missing',
          alreadyParked: false,
        },
        { subject: 'queued.Mailer.send', count: 1, code: 'unknown_interface' },
      ],
      unchecked: [{ interface: Old.name, where: 'queue', count: 1 }],
    });
    expect(await checkQueued(producer, [Old, Gone], [])).toMatchObject({ checked: 211, refusals: [] });
    expect(await calls[0].status()).toMatchObject({ status: 'queued', attempts: 0 });
    expect(await bus.dead.count()).toBe(1);
  });

  test('finds a sleeping call whose arguments no longer fit', async () => {
    const { bus } = await serve(site, [implement(Old, (scope) => ({ charge: () => scope.sleep('nap', '1d') }))]);
    const call = await bus.send(Old, charge('asleep'));
    await waitFor(async () => (await call.status()).suspended);
    expect(await checkQueued(producerOf(bus), [Old], [])).toMatchObject({ sleeping: 1, stranded: [] });
    expect(await checkQueued(producerOf(bus), [New], [])).toMatchObject({
      stranded: [{ subject: 'queued.Billing.charge', reason: 'argument "currency" is missing', ids: [call.id] }],
    });
  });

  test("reads the events that wait for the app's subscribers, and names those that it lacks", async () => {
    const [mailer, audit] = ['mailer', 'audit'].map((name) => subscribe(name, Old, { charge() {} }));
    const addresses = ['mailer', 'audit'].map((name) => `${Old.name}@${name}`);
    const { bus, worker } = await serve({ ...site, fresh: () => site.fresh(...addresses) }, [mailer, audit]);
    await worker.stop();
    await bus.publish(Old, charge('a'));
    await waitFor(async () => (await bus.subscriptions.list()).every(({ waiting }) => waiting === 1));
    expect(await checkQueued(producerOf(bus), [New], [], subscriptionOf(mailer))).toMatchObject({
      checked: 1,
      refusals: [{ subject: 'queued.Billing.charge for mailer', count: 1 }],
      retired: [{ name: 'audit', waiting: 1, consumers: 0 }],
      unchecked: [],
      foreign: 0,
    });
  });

  test("reads those in the ledger's own queue, and does not take them for messages", async () => {
    const { bus } = await serve(site, []);
    const producer = producerOf(bus);
    await bus.send(Old, charge('grouped'), { group: 'a' });
    for (const text of ['holds its key', 'waits']) await bus.send(Old, charge(text), { group: 'a', key: 'k' });
    for (const text of ['replaced', 'last'])
      await bus.send(Old, charge(text), { debounce: { key: 'd', period: '1h' } });
    await producer.transport.publish({ id: 'raw', interface: Old.name, lane: 'normal', body: body(['by hand']) });
    await waitFor(async () => (await producer.transport.stats(Old.name)).waiting === 1);

    expect(await checkQueued(producer, [New], [])).toMatchObject({
      checked: 4,
      refusals: [{ count: 4, reason: 'argument "currency" is missing' }],
      unchecked: [{ interface: Old.name, where: 'queue', count: 1 }],
    });
  });
});

describeRabbit('checking waiting calls without a ledger', (site) => {
  test('reads the parked ones, and counts the queues and the ladder without a delivery', async () => {
    const { bus, producer, start, lines } = await backlog(site);
    await bus.send(Old, charge('queued'));
    await bus.send(Old, charge('urgent'), { priority: 'high' });
    await bus.send(Gone, (mailer) => mailer.send());
    expect(await checkQueued(producer, [New], [Old, Gone])).toMatchObject({
      checked: 1,
      refusals: [{ count: 1, reason: 'argument "currency" is missing' }],
      unchecked: [
        { interface: Old.name, count: 2 },
        { interface: Gone.name, count: 1 },
        { where: 'delay_ladder', count: 2 },
      ],
    });

    const attempts = [];
    await start([implement(Old, { charge: () => void attempts.push(currentCall().attempt) })]);
    await waitFor(() => attempts.length === 2);
    expect(attempts).toEqual([1, 1]);
    expect(lines.filter(({ msg }) => msg.includes('never settled'))).toEqual([]);
    expect(await bus.dead.list()).toHaveLength(1);
  });
});

describe('the reasons', () => {
  const refusalsOf = (definition, count, extra = {}) => {
    const dryRun = new DryRun(new Catalog([contract('queued.Billing', { charge: method(definition) })]), 1000);
    for (let n = 0; n < count; n++) {
      dryRun.run({ id: `c${n}`, interface: Old.name, method: 'charge', body: body([`o-${n}`]), ...extra });
    }
    return dryRun.refusals;
  };

  test.each([
    t.Integer(),
    t.String({ maxLength: 1 }),
    t.String({ format: 'email' }),
    t.Date(),
    t.BigInt(),
    t.Literal('a'),
  ])('are grouped without the values (%#)', (schema) => {
    expect(refusalsOf({ params: [param('order', schema)] }, 50)).toMatchObject([
      { count: 50, ids: ['c0', 'c1', 'c2'] },
    ]);
  });

  test('are bounded in number, and every call is counted', () => {
    const refusals = refusalsOf({ params: [order], check: (text) => `${text} is closed` }, 1000);
    expect([refusals.length, refusals.reduce((sum, { count }) => sum + count, 0)]).toEqual([201, 1000]);
  });

  test('set apart what was refused before', () => {
    expect(refusalsOf({}, 1, { parkedAs: 'invalid_arguments' })).toMatchObject([{ alreadyParked: true }]);
  });
});
