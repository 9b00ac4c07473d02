import { contract, currentCall, implement, method, param, permanent, retryAfter, t } from 'callbus';
import { expect, test } from 'vitest';
import { serve } from '../worker/harness.js';
import { producerOf } from '../ledger/harness.js';
import { describeEachBroker, waitFor } from '../support/index.js';

const params = [param('order', t.String())];
const returns = t.String();
const Old = contract('rename.Billing', { charge: method({ params, returns }) });
const NewMethod = contract('rename.Billing', { pay: method({ params, returns, aliases: ['charge'] }) });
const NewInterface = contract(
  'rename.Payments',
  { pay: method({ params, returns, aliases: ['charge'] }) },
  { aliases: ['rename.Billing'] },
);

const charge = (order) => (billing) => billing.charge(order);
const pay = (order) => (payments) => payments.pay(order);
const service = (Version, run) =>
  implement(Version, { [Object.keys(Version.methods)[0]]: run }, { concurrency: 2, retry: { delay: 1 } });
const noting = (ran) => (order) => (ran.push(order), order);

describeEachBroker('a rename', (site) => {
  test.each([
    ['method', NewMethod],
    ['interface', NewInterface],
  ])('runs the calls that wait under the old %s name', async (_what, New) => {
    const ran = [];
    const failing = (order) => {
      throw order === 'parked' ? permanent(new Error('no')) : retryAfter(1000);
    };
    const { bus, worker, start, lines } = await serve(site, [service(Old, failing)]);
    const parked = await bus.send(Old, charge('parked'));
    await bus.send(Old, charge('retrying'));
    await waitFor(() => lines.some(({ msg }) => msg.includes('will be retried')));
    await waitFor(async () => (await bus.dead.count()) === 1);
    await worker.stop();
    await bus.send(Old, charge('queued'));
    await bus.send(Old, charge('urgent'), { priority: 'high' });
    await bus.send(Old, charge('delayed'), { delay: 300 });

    await start([service(New, noting(ran))]);
    await bus.dead.replay(parked.id);
    expect(await bus.client(Old).charge('asked')).toBe('asked');
    await waitFor(() => ran.length === 6);
    expect(ran.sort()).toEqual(['asked', 'delayed', 'parked', 'queued', 'retrying', 'urgent']);
    expect(await bus.dead.count()).toBe(0);
  });

  test('leaves a retry where a rolled-back worker finds it', async () => {
    const ran = [];
    let stopped;
    const failing = () => {
      stopped ??= worker.stop();
      throw retryAfter(300);
    };
    const { bus, worker, start } = await serve(site, [service(NewInterface, failing)]);
    await bus.send(Old, charge('o-1'));
    await waitFor(() => stopped !== undefined);
    await stopped;

    await start([service(Old, () => (ran.push(currentCall().attempt), 'done'))]);
    await waitFor(() => ran.length > 0, { timeout: 8000, what: 'the old worker to run the retry' });
    expect(ran).toEqual([2]);
  });

  test.each([
    ['method', NewMethod],
    ['interface', NewInterface],
  ])('of the %s rolls out with old and new workers and producers together', async (_what, New) => {
    const ran = { old: [], new: [] };
    const flaky = (version) => (order) => {
      if (order.endsWith('0') && currentCall().attempt === 1) throw new Error('once more');
      return noting(ran[version])(order);
    };
    const { bus, worker, start, lines } = await serve(site, [service(Old, flaky('old'))]);
    const sent = [];
    const wave = (name) =>
      Promise.all(
        Array.from({ length: 12 }, (_, n) => {
          sent.push(`old ${name} ${n}`, `new ${name} ${n}`);
          const options = n % 4 === 0 ? { delay: 100 } : {};
          return [bus.send(Old, charge(`old ${name} ${n}`), options), bus.send(New, pay(`new ${name} ${n}`), options)];
        }).flat(),
      );

    await wave('before');
    await waitFor(() => ran.old.length >= 12);
    if (New === NewMethod) await waitFor(() => lines.some(({ msg }) => msg.includes('lacks the method')));
    else await waitFor(async () => (await producerOf(bus).transport.stats(New.name)).waiting === 12);
    await Promise.all([start([service(New, flaky('new'))]), wave('starting')]);
    await wave('together');
    await Promise.all([worker.stop(), wave('stopping')]);
    await wave('after');

    await waitFor(() => ran.old.length + ran.new.length >= sent.length);
    expect([...ran.old, ...ran.new].sort()).toEqual(sent.sort());
    expect(ran.new).toEqual(expect.arrayContaining(['new before 1', 'old after 1']));
    expect(await bus.dead.count()).toBe(0);
  });
});
