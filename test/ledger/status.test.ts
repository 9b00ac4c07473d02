import { contract, defineApp, implement, method, startWorker } from 'callbus';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LedgerSession } from '../../src/ledger/session.js';
import { failureOf } from '../worker/harness.js';
import { connected, ids } from '../client/harness.js';
import { collectingLogger, describeRabbit, waitFor } from '../support/index.js';
import { Declined, describeEachLedger, describePostgresLedger, ring, sqlIn, Till, till } from './harness.js';

const isGone = (call) =>
  call.status().then(
    () => false,
    ({ code }) => code === 'not_found',
  );

describeEachLedger('the ledger', (site) => {
  test('follows a call from its queue to its end, for any process', async () => {
    const { bus, place, gate, work } = await till(site, { idle: true });
    const other = await connected(place);
    const call = await bus.send(Till, (one) => one.hold('a'), { correlationId: 'checkout' });
    expect(await other.status(call.id)).toMatchObject({
      interface: 'ledger.Till',
      method: 'hold',
      status: 'queued',
      attempts: 0,
      correlationId: 'checkout',
      history: [],
    });
    const at = new Date(Date.now() + 3_600_000);
    expect(await (await bus.send(Till, ring('later'), { at })).status()).toMatchObject({
      status: 'scheduled',
      dueAt: at,
    });

    await work();
    await waitFor(async () => (await other.status(call.id)).progress);
    expect(await call.status()).toMatchObject({ status: 'running', progress: { text: 'a' }, endedAt: undefined });
    expect((await failureOf(call.result({ timeout: 10 }))).code).toBe('deadline_exceeded');
    expect((await failureOf(call.result({ signal: AbortSignal.abort() }))).code).toBe('outcome_unknown');
    const waiting = other.result(call.id);
    gate.open();
    expect(await waiting).toBe('a');
    expect(await call.result({ timeout: 0 })).toBe('a');
    expect(await call.status()).toMatchObject({ status: 'succeeded', attempts: 1, endedAt: expect.any(Date) });

    const elsewhere = await connected({ ...place, namespace: `${place.namespace}-x`, declare: false });
    for (const [asker, id] of [
      [bus, 'nobody'],
      [elsewhere, call.id],
    ]) {
      for (const verb of ['status', 'result', 'cancel']) {
        expect(await failureOf(asker[verb](id))).toMatchObject({ code: 'not_found', id });
      }
    }
  });

  test('keeps attempts, parents, and results and faults with their types', async () => {
    const { bus, place } = await till(site);
    const mended = await bus.send(Till, (one) => one.fail('Not yet.', 2));
    await mended.result();
    const { history, ...status } = await mended.status();
    expect(status).toMatchObject({ status: 'succeeded', attempts: 3, error: undefined });
    expect(history.map(({ attempt, error }) => [attempt, error?.message])).toEqual([
      [1, 'ledger.Till.fail: Not yet.'],
      [2, 'ledger.Till.fail: Not yet.'],
      [3, undefined],
    ]);
    const times = history.flatMap(({ startedAt, endedAt }) => [startedAt.getTime(), endedAt.getTime()]);
    expect(times).toEqual(times.toSorted());

    const parent = await bus.send(Till, (one) => one.spawn('child'));
    await parent.result();
    expect(await bus.status('child')).toMatchObject({ parentId: parent.id, correlationId: parent.id });
    expect(await bus.result('child')).toBe('child');

    const cents = 2n ** 70n;
    const paid = await bus.send(Till, (one) => one.charge(cents));
    expect(await paid.result()).toEqual({ cents, at: new Date(7) });
    expect((await bus.status(paid.id)).result).toEqual({ cents, at: new Date(7) });
    const stranger = await connected(place);
    expect(await stranger.result(paid.id)).toEqual({ cents: String(cents), at: new Date(7).toISOString() });

    const declined = await bus.send(Till, (one) => one.charge(-cents));
    for (const error of [await failureOf(declined.result()), await failureOf(bus.result(declined.id))]) {
      expect(error).toBeInstanceOf(Declined);
      expect(error.data).toEqual({ cents: -cents });
    }
    expect(await declined.status()).toMatchObject({ status: 'failed', parked: true, error: { code: 'fault' } });
    const late = await bus.send(Till, ring('late'), { deadline: new Date(1) });
    expect((await failureOf(late.result())).code).toBe('deadline_exceeded');
    expect(await late.status()).toMatchObject({ status: 'expired', attempts: 0, parked: true });
  });

  test('prunes what has ended, and nothing that is parked or still has a message to come', async () => {
    const { bus, gate } = await till(site, { retention: 1 });
    const parked = await bus.send(Till, (one) => one.charge(-1n));
    const delayed = await bus.send(Till, ring('delayed'), { delay: '1h' });
    const dropped = await bus.send(Till, ring('dropped'), { delay: '1h' });
    const [running, stopping] = await Promise.all([1, 2].map(() => bus.send(Till, (one) => one.hold('held'))));
    await waitFor(async () => (await stopping.status()).progress && (await parked.status()).parked);
    expect([await dropped.cancel(), await stopping.cancel()]).toEqual([true, true]);

    const done = await bus.send(Till, ring('done'));
    await waitFor(() => isGone(done));
    const statuses = await Promise.all([parked, delayed, dropped, running, stopping].map((call) => call.status()));
    expect(statuses.map(({ status }) => status)).toEqual(['failed', 'scheduled', 'cancelled', 'running', 'cancelled']);

    gate.open();
    await bus.dead.discard(parked.id);
    for (const call of [parked, running, stopping]) await waitFor(() => isGone(call));
  });

  test('keeps a cancelled call for as long as its message waits', async () => {
    const { bus, ran, start, work } = await till(site, { idle: true, retention: 1 });
    const Other = contract('ledger.Other', { rest: method({}) });
    const call = await bus.send(Till, ring('cancelled'));
    await call.cancel();
    const younger = await bus.send(Other, (one) => one.rest());
    await start([implement(Other, { rest() {} })]);
    await waitFor(() => isGone(younger));
    expect((await call.status()).status).toBe('cancelled');
    await work();
    await waitFor(() => isGone(call));
    expect([ran, await bus.dead.count()]).toEqual([[], 0]);
  });

  test('parks a call whose row is gone, as after a restore from a backup', async () => {
    const { bus, place, ran, work } = await till(site, { idle: true });
    const call = await bus.send(Till, ring('forgotten'));
    await sqlIn(place, 'delete from callbus_calls');
    await work();
    await waitFor(async () => (await bus.dead.count()) === 1);
    expect((await bus.dead.get(call.id)).error).toMatchObject({ code: 'not_found' });
    expect(ran).toEqual([]);
    await bus.dead.replay(call.id);
    await waitFor(() => ran.length === 1);
  });

  test('stores NUL and lone surrogates wherever text goes, and keeps such texts apart', async () => {
    const { bus, gate, publish } = await till(site);
    gate.open();
    const controls = Array.from({ length: 255 }, (_, at) => String.fromCharCode(14 + (((at * at * 7) % 251) % 18)));
    const texts = ['a\0b', 'a\ud800', 'a\udc00', 'a\ufffd', 'a\\u0000b', `"'\\`, '😀', controls.join('')];
    const checks = texts.map(async (text, at) => {
      const options = { id: text, key: text, idempotencyKey: text, correlationId: text, headers: { note: text } };
      const descriptor = { interface: Till.name, method: 'hold', args: [text], principal: text, parentId: text };
      expect(await (await bus.sendDescriptor(descriptor, options)).result()).toBe(text);
      expect(await bus.status(text)).toMatchObject({
        id: text,
        correlationId: text,
        parentId: text,
        principal: text,
        progress: { text },
      });
      expect((await bus.sendDescriptor(descriptor, { idempotencyKey: text })).id).toBe(text);

      const failed = await bus.send(Till, (one) => one.fail(text, 9));
      expect((await failureOf(failed.result())).message).toContain(text);
      expect((await failed.status()).history[0].error.message).toContain(text);
      expect((await bus.dead.get(failed.id)).descriptor.args).toEqual([text, 9]);
      await publish({ id: `raw${at}`, args: [text], correlationId: text });
      expect(await waitFor(() => bus.result(`raw${at}`).catch(() => undefined))).toBe(text);
    });
    await Promise.all(checks);
  });

  test('writes many calls in few transactions', async () => {
    const { bus, place, services, ran } = await till(site, { idle: true });
    const serving = await connected(place);
    const transactions = vi.spyOn(LedgerSession.prototype, 'run');
    onTestFinished(() => transactions.mockRestore());
    const writes = () => transactions.mock.calls.filter(([, access]) => access !== 'read').length;
    const calls = await Promise.all(Array.from({ length: 1000 }, (_, n) => bus.send(Till, ring(`${n}`))));
    expect(writes()).toBeGreaterThan(0);
    expect(writes()).toBeLessThan(10);
    transactions.mockClear();

    const worker = await startWorker(defineApp({ services }), { bus: serving, logger: collectingLogger().logger });
    onTestFinished(() => worker.stop({ grace: 0 }));
    await Promise.all(calls.map((call) => call.result()));
    expect(new Set(ran).size).toBe(1000);
    expect(writes()).toBeLessThan(400);
  });
});

describeRabbit('a bus without a ledger', (site) => {
  test('says so of everything that needs one, and sends none of it', async () => {
    const { bus, ran } = await till(site);
    const call = await bus.send(Till, ring('plain'));
    const needs = [{ key: 'k' }, { idempotencyKey: 'k' }, { transaction: { query() {} } }];
    const asks = [call.status(), call.result(), call.cancel(), ...needs.map((one) => bus.send(Till, ring('no'), one))];
    for (const error of await Promise.all(asks.map(failureOf))) {
      expect(error).toMatchObject({ code: 'needs_store', message: expect.stringContaining('CALLBUS_STORE') });
    }
    await bus.client(Till).ring('last');
    expect(ran).toEqual(['plain', 'last']);
  });
});

describePostgresLedger('a recorded call', (site) => {
  test('is parked by a worker that lacks its ledger, and runs once it is replayed to one that has it', async () => {
    const { bus, ran, worker, place, services } = await till(site, { store: undefined });
    const call = await bus.send(Till, ring('a'));
    await waitFor(async () => (await bus.dead.count()) === 1);
    expect(await call.status()).toMatchObject({ status: 'failed', parked: true, error: { code: 'needs_store' } });
    expect([ran, ids(await bus.dead.list())]).toEqual([[], [call.id]]);

    await worker.stop();
    const able = await startWorker(defineApp({ services }), { ...place, logger: collectingLogger().logger });
    onTestFinished(() => able.stop({ grace: 0 }));
    await bus.dead.replay(call.id);
    expect(await call.result()).toBe('a');
  });
});
