import { implement, permanent, postgresTransaction, t } from 'callbus';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { describeEachLedger, sqlIn } from '../ledger/harness.js';
import { describePostgres, postgresSite, waitFor } from '../support/index.js';
import { latch, serve, traced } from '../worker/harness.js';
import { Bank, decide, Flow, flow, pay, refund, Review, run, stepsOf, untilSuspended } from './harness.js';

const threePayments = async (scope, what) => {
  await scope.step('a', Bank, pay(`a${what}`), refund);
  await scope.step('kept', Bank, pay('kept'));
  await scope.step('b', Bank, pay('b'), refund);
  return scope.step('c', Bank, pay('c'), refund);
};

describeEachLedger('a workflow that is unwound', (site) => {
  test('after a failure sends its undos last first, and a replay repeats only those steps', async () => {
    const { send, bus, did, broken } = await flow(site, threePayments);
    broken.add('pay c');
    const call = await send();
    await expect(call.result()).rejects.toThrow('pay c is broken');
    expect((await call.status()).attempts).toBe(1);
    broken.clear();
    // The replay comes while the undos are still being sent.
    await bus.dead.replay(call.id);
    expect(await call.result()).toBe('c');
    expect(did).toEqual(['pay a', 'pay kept', 'pay b', 'refund b', 'refund a', 'pay a', 'pay b', 'pay c']);
    expect(await bus.dead.count()).toBe(0);
  });

  test('shows an undo that fails, goes on with the others, and can start afresh', async () => {
    const { send, bus, did, broken } = await flow(site, threePayments);
    broken.add('pay c').add('refund b');
    const call = await send();
    await waitFor(async () => did.includes('refund a') && (await stepsOf(call)).a === 'undo succeeded');
    expect(await stepsOf(call)).toEqual({ a: 'undo succeeded', kept: 'succeeded', b: 'undo failed', c: 'failed' });
    const { undo } = (await call.status()).steps[2];
    expect(await bus.status(undo.callId)).toMatchObject({ parked: true, parentId: call.id, method: 'refund' });
    broken.clear();
    await bus.dead.replay(undo.callId);
    await waitFor(async () => (await stepsOf(call)).b === 'undo succeeded');
    did.length = 0;
    await bus.dead.replay(call.id, { args: ['2'], afresh: true });
    expect([await call.result(), did]).toEqual(['c', ['pay a2', 'pay kept', 'pay b', 'pay c']]);
  });

  test('after a cancellation cancels its children, and undoes a step whose result it never saw', async () => {
    const after = [];
    const { send, bus, did, gate, place } = await flow(site, async (scope) => {
      await scope.step('a', Bank, pay('a'), refund);
      const later = scope.step('later', Bank, pay('later'), { ...refund, delay: '1h' });
      await Promise.all([scope.step('b', Bank, (b) => b.hold('b'), refund).then(() => after.push('b')), later]);
    });
    const call = await send('', { key: 'k' });
    await waitFor(() => did.includes('hold b'));
    await bus.pause(Flow);
    gate.open();
    await waitFor(async () => (await stepsOf(call)).b === 'succeeded');
    expect(await call.cancel()).toBe(true);
    await bus.resume(Flow);
    await waitFor(async () => (await sqlIn(place, 'select * from callbus_queue')).length === 0);
    expect([did, after]).toEqual([['pay a', 'hold b', 'refund b', 'refund a'], []]);
    expect(await stepsOf(call)).toEqual({ a: 'undo succeeded', later: 'failed', b: 'undo succeeded' });
    expect(await call.status()).toMatchObject({ status: 'cancelled', attempts: 1 });
    expect(await bus.request(Bank, pay('next'), { key: 'k' })).toBe('next');
  });

  test('by its deadline unwinds its child workflow too, and tells a caller who waits', async () => {
    const { send, bus, did } = await flow(site, async (scope, what) => {
      await scope.step('pay', Bank, pay(what), refund);
      await (what === 'outer' ? scope.step('inner', Flow, run('inner')) : scope.sleep('nap', '1h'));
    });
    const call = await send('outer', { deadline: '3s' });
    await waitFor(() => did.length === 4);
    expect([did, (await call.status()).status]).toEqual([
      ['pay outer', 'pay inner', 'refund inner', 'refund outer'],
      'expired',
    ]);

    const request = bus.request(Flow, run('asked'), { id: 'asked' });
    await waitFor(async () => did.length === 5 && (await bus.status('asked')).steps.length === 2);
    await bus.cancel('asked');
    await expect(request).rejects.toMatchObject({ code: 'cancelled' });
    await waitFor(() => did.at(-1) === 'refund asked');
  });

  test('while it runs records no further step', async () => {
    const [entered, go, events] = [latch(), latch(), []];
    const { send, did } = await flow(site, async (scope) => {
      await scope.step('a', Bank, pay('a'), refund);
      await scope.once('slow', t.Null(), async () => {
        await scope.use(traced('db', events));
        scope.call.signal.addEventListener('abort', go.open);
        entered.open();
        return go.opened.then(() => null);
      });
      await scope.step('b', Bank, pay('b'));
    });
    const call = await send();
    await entered.opened;
    await call.cancel();
    await waitFor(() => events.at(-1) === 'abort db');
    await waitFor(async () => (await stepsOf(call)).a === 'undo succeeded');
    expect([did, await stepsOf(call)]).toEqual([['pay a', 'refund a'], { a: 'undo succeeded' }]);
  });

  test('undoes a running child that returns although it is cancelled', async () => {
    const { send, did } = await flow(site, (scope) => scope.step('a', Bank, (b) => b.hold('a'), refund));
    const call = await send();
    await waitFor(() => did.length === 1);
    await call.cancel();
    await waitFor(async () => (await stepsOf(call)).a === 'undo succeeded');
    expect(did).toEqual(['hold a', 'refund a']);
  });

  test('and replayed does an undone step again despite its idempotency key, and goes on with a child workflow', async () => {
    const { send, bus, did, broken } = await flow(site, async (scope, what) => {
      if (what === 'inner')
        return [await scope.step('kept', Bank, pay('kept')), await scope.step('last', Bank, pay('last'))].length;
      await scope.step('a', Bank, pay('a'), { ...refund, idempotencyKey: 'a' });
      return scope.step('inner', Flow, run('inner'));
    });
    broken.add('pay last');
    const call = await send();
    await waitFor(() => did.includes('refund a'));
    broken.clear();
    await bus.dead.replay(call.id);
    expect([await call.result(), did.toSorted()]).toEqual([2, ['pay a', 'pay a', 'pay kept', 'pay last', 'refund a']]);
  });

  test('and replayed beside a replayed undo waits for that undo', async () => {
    const { send, bus, did, broken } = await flow(site, threePayments);
    broken.add('pay c').add('refund b');
    const call = await send();
    await waitFor(async () => did.includes('refund a') && (await stepsOf(call)).a === 'undo succeeded');
    broken.clear();
    await bus.pause(Bank);
    await bus.dead.replay((await call.status()).steps[2].undo.callId);
    await bus.dead.replay(call.id);
    expect(await stepsOf(call)).toMatchObject({ b: 'undo pending' });
    await bus.resume(Bank);
    await call.result();
    expect(did.slice(4)).toEqual(['refund b', 'pay a', 'pay b', 'pay c']);
  });

  test('tries again if the run that describes its undos fails', async () => {
    let failures = 0;
    const { send, bus, did, gate } = await flow(site, (scope) => {
      if (failures-- > 0) throw new Error('the database is away');
      return scope.step('a', Bank, (b) => b.hold('a'), refund);
    });
    const call = await send();
    await untilSuspended(call);
    await bus.pause(Flow);
    gate.open();
    await waitFor(async () => (await stepsOf(call)).a === 'succeeded');
    await call.cancel();
    failures = 1;
    await bus.resume(Flow);
    await waitFor(() => did.includes('refund a'));
    expect(failures).toBe(-1);
  });

  test('says so if its code no longer has the step to undo', async () => {
    const { send, bus, code, did, gate } = await flow(site, (scope) =>
      scope.step('a', Bank, (b) => b.hold('a'), refund),
    );
    const call = await send();
    await untilSuspended(call);
    await bus.pause(Flow);
    gate.open();
    await waitFor(async () => (await stepsOf(call)).a === 'succeeded');
    await call.cancel();
    code.body = (scope) => scope.send(Bank, pay('never')).id;
    await bus.resume(Flow);
    await waitFor(async () => (await stepsOf(call)).a === 'undo failed');
    expect([did, (await call.status()).status]).toEqual([['hold a'], 'cancelled']);
  });
});

describePostgres('a once that uses postgresTransaction', () => {
  test('commits its writes and sends with its record, or none of them', async () => {
    const place = await postgresSite.fresh();
    const pool = new pg.Pool({ connectionString: place.broker });
    onTestFinished(() => pool.end());
    await pool.query('create table notes (text text); create table ends (n integer)');
    const transaction = postgresTransaction(pool);
    const target = (scope) => ({
      async run() {
        await (await scope.use(transaction)).query('insert into ends values (1)');
        for (const name of ['kept', 'thrown']) {
          const write = async () => {
            await (await scope.use(transaction)).query('insert into notes values ($1)', [name]);
            scope.send(Bank, pay(name), { id: name });
            if (name === 'thrown') throw permanent(new Error(name));
            return name;
          };
          await scope.once(name, t.String(), write).catch(() => undefined);
        }
        const [approved] = await scope.wait('go', Review, 'decide');
        await scope.once('last', t.Null(), () => scope.use(transaction).then(() => null));
        return approved;
      },
    });
    const { bus } = await serve({ fresh: () => place }, [implement(Flow, target)]);
    const call = await bus.send(Flow, run());
    await untilSuspended(call);
    const [note] = (await pool.query('select text, xmin::text from notes')).rows;
    expect(await sqlIn(place, `select xmin::text from callbus_steps where name = 'kept'`)).toEqual([
      { xmin: note.xmin },
    ]);
    await bus.tell(call.id, Review, decide(true));
    expect([await call.result(), (await pool.query('select text from notes')).rows]).toEqual([
      true,
      [{ text: 'kept' }],
    ]);
    expect(await sqlIn(place, 'select xmin::text from ends')).toEqual(
      await sqlIn(place, `select xmin::text from callbus_calls where status = 'succeeded'`),
    );
    expect(await sqlIn(place, `select id from callbus_calls where interface = 'workflow.Bank'`)).toEqual([
      { id: 'kept' },
    ]);
  });
});
