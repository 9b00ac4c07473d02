import { expect, test } from 'vitest';
import { failureOf } from '../worker/harness.js';
import { describeEachBroker, describeRabbit, spawnNode, waitFor } from '../support/index.js';
import { connected, ids, Pay, shop } from './harness.js';

describeEachBroker('parked calls', (site) => {
  test('are listed with their reasons, by page and by filter, from several buses at once', async () => {
    const { bus, place, park } = await shop(site);
    await park(['a', 'b', 'c'], 'It broke.');
    const [first, , , note] = await bus.dead.list();
    expect(first).toMatchObject({
      id: 'a',
      interface: 'parked.Pay',
      method: 'charge',
      attempts: 1,
      failedAt: expect.any(Date),
      error: { code: 'fault', name: 'Refused', data: { cents: '500' } },
      descriptor: { id: 'a', args: ['a', '500'] },
    });
    expect(note).toMatchObject({
      attempts: 2,
      error: { code: 'target_failed', stack: expect.stringMatching(/broke/) },
    });
    expect(await bus.dead.get('note')).toEqual(note);

    const listed = async (options) => ids(await bus.dead.list(options)).join();
    expect(await listed({ limit: 2 })).toBe('a,b');
    expect(await listed({ after: 'b' })).toBe('c,note');
    expect(await listed({ after: 'a', limit: 1, filter: { code: 'target_failed' } })).toBe('note');
    expect(await listed({ filter: { errorName: 'Refused', method: 'charge' } })).toBe('a,b,c');
    expect(await listed({ filter: { interface: 'other.Pay' } })).toBe('');
    expect(await listed({ filter: { since: note.failedAt } })).toBe('note');
    expect(await bus.dead.count({ before: note.failedAt })).toBe(3);
    expect((await failureOf(bus.dead.list({ after: 'gone' }))).code).toBe('not_found');

    const others = await Promise.all([1, 2, 3].map(() => connected(place)));
    const lists = await Promise.all([...others, ...others].map(({ dead }) => dead.list()));
    expect(lists.map((calls) => ids(calls).join())).toEqual(Array(6).fill('a,b,c,note'));
  });

  test('are replayed once under their id, with all their attempts and no lapsed deadline', async () => {
    const { bus, place, park, parked, state, ran } = await shop(site);
    await park([], 'It broke.');
    await bus.send(Pay, (p) => p.note('late'), { id: 'late', deadline: new Date(1) });
    await parked(2);
    state.mended = true;
    const racers = [bus, await connected(place)].map(({ dead }) => dead.replay('note').catch(({ code }) => code));
    expect((await Promise.all(racers)).sort()).toEqual(['not_found', undefined]);
    await bus.dead.replay('late');
    await waitFor(() => ran.length === 2);
    expect(ran).toEqual(['note', 'late'].map((id) => ({ id, attempt: 1 })));
    expect(await bus.dead.list()).toEqual([]);
  });

  test('take corrected arguments only once a contract or a worker has accepted them', async () => {
    const { bus, place, park, ran, worker, start } = await shop(site);
    await park(['a', 'b', 'c']);
    const stranger = await connected(place);
    for (const { dead } of [bus, stranger]) {
      for (const args of [['a', 'lots'], [], { order: 'a', cent: 1n }, ['a', NaN], ['a', 1n, new Map()], null, 0, '']) {
        expect((await failureOf(dead.replay('a', { args }))).code).toBe('invalid_arguments');
      }
    }
    const at = new Date('2030-01-02T03:04:05Z');
    await bus.dead.replay('a', { args: ['a', -12345678901234567890n, at] });
    await stranger.dead.replay('b', { args: { order: 'b', cents: -(2n ** 70n), at } });
    await waitFor(() => ran.length === 2);

    await worker.stop();
    const error = await failureOf(stranger.dead.replay('c', { args: ['c', '7'] }));
    expect(error).toMatchObject({ code: 'unavailable', message: expect.stringMatching(/no worker is running/) });
    await stranger.dead.replay('c', { args: ['c', '7'], contract: Pay });
    await start();
    await waitFor(() => ran.length === 3);
    expect(ran).toEqual([
      { id: 'a', args: ['a', -12345678901234567890n, at] },
      { id: 'b', args: ['b', -(2n ** 70n), at] },
      { id: 'c', args: ['c', 7n, undefined] },
    ]);
    expect(await bus.dead.list()).toEqual([]);
  });

  test('are replayed and discarded in bulk, and never by a mistyped filter', async () => {
    const { bus, park, state, ran } = await shop(site);
    await park(['a', 'b', 'c'], 'It broke.');
    const mistyped = [undefined, null, [], new Date(), { metod: 'x' }, { method: 1 }, { code: 'faul' }, { since: 1 }];
    for (const filter of mistyped) await expect(bus.dead.discard({ filter })).rejects.toThrow(TypeError);
    await expect(bus.dead.discard(undefined)).rejects.toThrow(TypeError);
    await expect(bus.dead.replay({ filter: {} }, { args: [] })).rejects.toThrow(/for one call/);

    state.mended = true;
    expect(await bus.dead.replay({ filter: { method: 'note' } })).toBe(1);
    await waitFor(() => ran.length === 1);
    await bus.dead.discard('b');
    expect((await failureOf(bus.dead.discard('b'))).code).toBe('not_found');
    expect(ids(await bus.dead.list())).toEqual(['a', 'c']);
    expect(await bus.dead.discard({ filter: {} })).toBe(2);
    expect(await bus.dead.list()).toEqual([]);
  });

  test('keep an unreadable body and their id, also through a replay', async () => {
    const { bus, publish, parked } = await shop(site);
    const body = Buffer.from([0xff, 0xfe, 0x7b]);
    await publish(body);
    await parked(1);
    const [{ id, ...call }] = await bus.dead.list();
    expect(call).toMatchObject({ descriptor: undefined, error: { code: 'invalid_descriptor' } });
    expect((await failureOf(bus.dead.replay(id, { args: [] }))).code).toBe('invalid_descriptor');
    await bus.dead.replay(id);
    await parked(1);
    const again = await bus.dead.get(id);
    expect(Buffer.from(again.body)).toEqual(body);
    expect(again.failedAt.getTime()).toBeGreaterThan(call.failedAt.getTime());
  });

  test('are not lost when the process that replays them is killed midway', async () => {
    const { bus, place, parked, state, ran } = await shop(site);
    const lapsed = () => bus.send(Pay, (p) => p.note('late'), { deadline: new Date(1) });
    const sent = await Promise.all(Array.from({ length: 500 }, lapsed));
    await parked(500);
    state.mended = true;
    // It dies with its second window of copies on their way. A ledger relays what it left once its sendTimeout is past.
    const options = site.kind === 'embedded' ? { ...place, sendTimeout: 500 } : place;
    const program = `
      import { connect } from 'callbus';
      const bus = await connect(${JSON.stringify(options)});
      await bus.dead.replay({ filter: {}, onProgress: () => setImmediate(() => process.kill(process.pid, 'SIGKILL')) });`;
    expect((await spawnNode(['--input-type=module', '-e', program]).exited).signal).toBe('SIGKILL');
    await waitFor(() => ran.length >= 200);
    // The broker takes back what the dead process held a page at a time.
    let rest = 0;
    await waitFor(async () => {
      rest += await bus.dead.replay({ filter: {} });
      return new Set(ids(ran)).size === 500;
    });
    expect(rest).toBeGreaterThan(0);
    expect(new Set(ids(ran))).toEqual(new Set(ids(sent)));
    expect(await bus.dead.list()).toEqual([]);
  });
});

// A ledger takes the second send for a repeat of the first.
describeRabbit('parked calls without a ledger', (site) => {
  test('can be paged to the end when an id is parked twice', async () => {
    const { bus, park } = await shop(site);
    await park(['a', 'b', 'a', 'c']);
    const seen = [];
    for (let page; seen.length < 9 && (page = await bus.dead.list({ limit: 1, after: seen.at(-1) })).length > 0;) {
      seen.push(page[0].id);
    }
    expect(seen).toEqual(['a', 'b', 'c']);
    await bus.dead.discard('a');
    expect(ids(await bus.dead.list())).toEqual(['b', 'a', 'c']);
  });
});
