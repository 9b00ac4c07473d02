import { setTimeout as sleep } from 'node:timers/promises';
import { contract, defineApp, implement, intercept, method, param, resource, t } from 'callbus';
import { createHarness } from 'callbus/testing';
import { expect, onTestFinished, test } from 'vitest';
import { describeEachLedger, sqlIn } from '../ledger/harness.js';
import { describeRabbit, embeddedSite, waitFor } from '../support/index.js';
import { latch, serve, traced } from '../worker/harness.js';
import { Bank, bank, decide, Flow, flow, pay, Refused, Review, run, stepsOf, untilSuspended } from './harness.js';

describeEachLedger('a workflow', (site) => {
  test('sees the same values and classes in every run, and spends one attempt', async () => {
    const seen = [];
    let draws = 0;
    const { send, did, place } = await flow(site, async (scope) => {
      const values = [
        await scope.once('draw', t.BigInt(), () => BigInt(++draws)),
        await scope
          .once('oops', t.Integer(), () => Promise.reject(new Refused({ cents: BigInt(++draws) })))
          .catch((error) => error),
        await scope.step('receipt', Bank, (b) => b.receipt()),
        await scope.step('nothing', Bank, (b) => b.refund('x')),
        await scope.step('refuse', Bank, (b) => b.refuse()).catch((error) => error),
      ];
      seen.push(values.map((value) => (value instanceof Refused ? ['Refused', value.data] : value)));
      await scope.sleep('nap', 20);
      return 'done';
    });
    const call = await send();
    expect(await call.result()).toBe('done');
    const values = [
      1n,
      ['Refused', { cents: 2n }],
      { at: new Date(7), cents: 12n },
      undefined,
      ['Refused', { cents: 5n }],
    ];
    expect([seen, did]).toEqual([[values, values], ['refund x']]);
    expect(await call.status()).toMatchObject({ attempts: 1, history: [{ attempt: 1 }] });
    expect(Object.values(await stepsOf(call))).toEqual([
      'succeeded',
      'failed',
      'succeeded',
      'succeeded',
      'failed',
      'succeeded',
    ]);
    expect(await sqlIn(place, 'select * from callbus_queue where step_of is null')).toEqual([]);
  });

  test('is suspended unseen, holds no slot, and closes its channel once', async () => {
    const events = [];
    const [db, around] = [
      traced('db', events),
      intercept('workflow.Flow.*', (_call, next) => next().finally(() => events.push('around'))),
    ];
    const body = async (scope) => {
      await scope.use(db);
      scope.send(Bank, pay('sent'));
      try {
        await scope.wait('go', Review, 'decide');
      } finally {
        events.push('finally');
      }
      void scope.step('unawaited', Bank, pay('unawaited'));
    };
    const { send, bus, did, worker, start } = await flow(site, body, {
      concurrency: 1,
      worker: { app: { interceptors: [around] } },
    });
    const [first, second] = [await send(), await send()];
    await Promise.all([untilSuspended(first), untilSuspended(second)]);
    expect(await first.status()).toMatchObject({
      status: 'running',
      steps: [{ kind: 'wait', target: 'workflow.Review.decide' }],
    });
    expect(events.splice(0)).toEqual(Array(2).fill(['open db', 'around', 'abort db while running']).flat());
    await worker.stop();
    await bus.tell(first.id, Review, decide(true));
    await start();
    await first.result();
    expect(events.slice(0, 4)).toEqual(['open db', 'finally', 'around', 'close db']);
    await waitFor(() => did.length === 2);
    expect(did.sort()).toEqual(['pay sent', 'pay unawaited']);
  });

  test('keeps early messages in order, keeps a timeout, and refuses late or wrong ones', async () => {
    const { send, bus } = await flow(site, async (scope) => {
      const early = [await scope.wait('a', Review, 'decide'), await scope.wait('b', Review, 'decide', { timeout: 0 })];
      const missed = await scope.wait('c', Review, 'decide', { timeout: 20 });
      const [late] = await scope.wait('d', Review, 'decide');
      return [early.map(([approved, at]) => [approved, at.getTime()]), missed ?? 'timeout', late];
    });
    const call = await send('', { delay: 300 });
    await bus.tell(call.id, Review, decide(true));
    await bus.tell(call.id, Review, decide(false));
    await expect(bus.tell(call.id, Review, (r) => r.decide('yes'))).rejects.toMatchObject({
      code: 'invalid_arguments',
    });
    await waitFor(async () => (await call.status()).steps?.length === 4);
    await bus.tell(call.id, Review, decide(true));
    expect(await call.result()).toEqual([
      [
        [true, 7],
        [false, 7],
      ],
      'timeout',
      true,
    ]);
    expect((await stepsOf(call)).c).toBe('timed_out');
    await expect(bus.tell(call.id, Review, decide(true))).rejects.toMatchObject({ code: 'conflict' });
    await expect(bus.tell('nobody', Review, decide(true))).rejects.toMatchObject({ code: 'not_found' });
  });

  test('has the same winner of a race in every run, although the loser ends too', async () => {
    const winners = [];
    const { send, gate } = await flow(site, async (scope) => {
      const slow = scope.step('slow', Bank, (b) => b.hold('slow'));
      winners.push(await Promise.race([slow, scope.sleep('limit', 30).then(() => 'limit')]));
      await slow;
      await scope.sleep('nap', 1);
    });
    const call = await send();
    await waitFor(() => winners.length === 1);
    gate.open();
    await call.result();
    expect(winners).toEqual(['limit', 'limit', 'limit']);
  });

  test.each([5, 200])('that awaits %i ms of its own work beside a pending loser is not stranded', async (ms) => {
    const { send, lines } = await flow(site, async (scope) => {
      await Promise.race([scope.wait('never', Review, 'decide'), scope.step('pay', Bank, pay('a'))]);
      await sleep(ms);
      return 'done';
    });
    const call = await send();
    expect(await call.result()).toBe('done');
    if (ms > 50) expect(lines.map(({ event }) => event)).toContain('suspended_too_soon');
    expect((await stepsOf(call)).never).toBe('abandoned');
  });

  test('is woken by a child that is cancelled or expires, and may repeat an earlier call', async () => {
    const { send, bus, did } = await flow(site, async (scope) => {
      const steps = [
        scope.step('cancelled', Bank, pay('a'), { delay: '1h', id: 'child' }),
        scope.step('expired', Bank, pay('b'), { delay: 50, deadline: 1 }),
        scope.step('same', Bank, pay('c'), { idempotencyKey: 'c' }),
        scope.step('clash', Bank, pay('d'), { idempotencyKey: 'c' }),
        scope.step('own key', Bank, pay('e'), { key: 'k' }),
      ];
      return (await Promise.allSettled(steps)).map(({ value, reason }) => value ?? reason.code);
    });
    await bus.send(Bank, pay('c'), { idempotencyKey: 'c', delay: 400 });
    const call = await send('', { key: 'k' });
    await untilSuspended(call);
    await bus.cancel('child');
    expect([await call.result(), did]).toEqual([
      ['cancelled', 'deadline_exceeded', 'c', 'conflict', 'conflict'],
      ['pay c'],
    ]);
  });

  test('that is requested answers its caller at its end, and may call its own service', async () => {
    const body = async (scope, what) => (what.length > 2 ? what : scope.step('next', Flow, run(`${what}.`)));
    const { bus } = await flow(site, body, { concurrency: 1 });
    expect(await bus.request(Flow, run(''))).toBe('...');
  });

  test('of 500 parallel steps is run at most 50 times', async () => {
    const { send, code, did } = await flow(site, async (scope) => {
      const paid = await Promise.all(
        Array.from({ length: 500 }, (_, n) => scope.step(`${n}`, Bank, pay(`${n}`), { delay: 4 * n })),
      );
      return paid.length;
    });
    expect([await (await send()).result(), new Set(did).size, did.length]).toEqual([500, 500, 500]);
    expect(code.runs).toBeLessThanOrEqual(50);
  });

  test('runs a new step under a sleeping call, and is parked if a name now means something else', async () => {
    const old = async (scope) =>
      [
        await scope.step('pay', Bank, pay('a'), { undo: (b) => b.refund('a') }),
        await scope.wait('go', Review, 'decide'),
      ].length;
    const { send, code, bus, did } = await flow(site, old);
    const call = await send();
    await waitFor(async () => (await call.status()).steps?.length === 2);
    code.body = (scope) => scope.step('pay', Bank, (b) => b.hold('a')).catch(() => 'caught');
    await bus.tell(call.id, Review, decide(true));
    await expect(call.result()).rejects.toMatchObject({
      code: 'conflict',
      message: expect.stringContaining('"pay" is recorded as a step of workflow.Bank.pay'),
    });
    code.body = async (scope) => (await scope.step('new', Bank, pay('new'))) + (await old(scope));
    await bus.dead.replay(call.id);
    expect([await call.result(), did]).toEqual(['new2', ['pay a', 'pay new']]);
  });

  test('that another worker has taken over records no step', async () => {
    const [entered, go] = [latch(), latch()];
    const { send, place, lines } = await flow(site, async (scope) => {
      const step = scope.step('pay', Bank, pay('a'));
      await scope.once('frozen', t.Null(), () => (entered.open(), go.opened.then(() => null)));
      await step;
    });
    await send();
    await entered.opened;
    await sqlIn(place, `update callbus_calls set worker = (select id from callbus_workers), token = -1`);
    go.open();
    await waitFor(() => lines.some(({ event, reason }) => event === 'call_requeued' && reason === 'busy'));
    expect([
      await sqlIn(place, 'select name from callbus_steps'),
      await sqlIn(place, 'select method from callbus_calls'),
    ]).toEqual([[], [{ method: 'run' }]]);
  });

  test('keeps its ended child for longer than the retention, and leaves nothing behind', async () => {
    const body = async (scope) => [
      await scope.step('pay', Bank, pay('a'), { id: 'child' }),
      (await scope.wait('go', Review, 'decide'))[0],
    ];
    const { send, bus, place } = await flow(site, body, { worker: { retention: 300 } });
    const [call, other] = [await send(), await bus.send(Bank, pay('other'), { delay: 300 })];
    await waitFor(() =>
      other.status().then(
        () => false,
        ({ code }) => code === 'not_found',
      ),
    );
    expect((await bus.status('child')).status).toBe('succeeded');
    await bus.tell(call.id, Review, decide(true));
    await waitFor(async () => (await sqlIn(place, 'select id from callbus_calls')).length === 0);
    for (const table of ['steps', 'tells', 'queue'])
      expect(await sqlIn(place, `select * from callbus_${table}`)).toEqual([]);
  });
});

test.each([
  [
    'one name twice',
    (scope) => Promise.all([1, 2].map(() => scope.sleep('nap', 1))),
    'target_failed',
    /"nap" is used twice/,
  ],
  [
    'a step in a once',
    (scope) => scope.once('a', t.Null(), () => scope.sleep('b', 1)),
    'target_failed',
    /inside scope.once/,
  ],
  ['a wrong result', (scope) => scope.once('a', t.Integer(), () => 'one'), 'invalid_result', /scope.once/],
  ['a wrong option', (scope) => scope.step('a', Bank, pay('a'), { dealy: 1 }), 'target_failed', /Did you mean "delay"/],
  [
    'too many steps',
    (scope) => Promise.all(Array.from({ length: 20_001 }, (_, n) => scope.sleep(`${n}`, 1))),
    'too_large',
    /20000 steps/,
  ],
])('a workflow with %s fails, and says so', async (_name, body, code, message) => {
  const { send } = await flow(embeddedSite, body);
  await expect((await send()).result()).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
});

test('a once whose failure fails the attempt is run again by the retry, and one before it is not', async () => {
  const ran = [];
  const { send } = await flow(embeddedSite, async (scope) => {
    await scope.once('a', t.Integer(), () => ran.push('a'));
    return scope.once('b', t.Integer(), () => (ran.push('b') === 2 ? Promise.reject(new Error('once')) : 1));
  });
  expect([await (await send()).result(), ran]).toEqual([1, ['a', 'b', 'b']]);
});

test('a debounced repeat of a retrying call does not inherit what its once recorded', async () => {
  const body = async (scope, what) => {
    const recorded = await scope.once('a', t.String(), () => what);
    return what === 'old' ? Promise.reject(new Error(what)) : recorded;
  };
  const { send } = await flow(embeddedSite, body, { retry: { delay: '1h' } });
  const call = await send('old', { debounce: { key: 'k', period: 0 } });
  await waitFor(async () => (await call.status()).status === 'retrying');
  await send('new', { debounce: { key: 'k', period: 0 } });
  expect(await call.result()).toBe('new');
});

test('a debounced repeat inherits no once from a call that a stopping worker gave back, or that was replayed', async () => {
  const recorded = [];
  const body = async (scope, what) => {
    recorded.push(await scope.once('a', t.String(), () => what));
    if (what === 'stopped') await new Promise(() => undefined);
    if (what === 'parked') throw new Error(what);
  };
  const { bus, send, start, worker } = await flow(embeddedSite, body, { retry: { attempts: 1 } });
  const debounced = (what, key) => send(what, { debounce: { key, period: 0 } });
  const parked = await debounced('parked', 'p');
  await expect(parked.result()).rejects.toThrow('parked');
  const stopped = await debounced('stopped', 's');
  await waitFor(() => recorded.length === 2);
  await worker.stop({ grace: 0 });
  await bus.dead.replay(parked.id);
  const repeats = [await debounced('new p', 'p'), await debounced('new s', 's')];
  expect(repeats.map(({ id }) => id)).toEqual([parked.id, stopped.id]);
  await start();
  await Promise.all(repeats.map((call) => call.result()));
  expect(recorded.slice(2).sort()).toEqual(['new p', 'new s']);
});

test("a parent's secret stays hidden in its child's failure and in that of a once", async () => {
  const Vault = contract('workflow.Vault', {
    open: method({ params: [param('pin', t.String(), { sensitive: true })] }),
  });
  const { service, broken } = bank();
  broken.add('pay with hunter2222');
  const target = (scope) => ({
    async open(pin) {
      await scope.once('local', t.Null(), () => Promise.reject(new Error(pin))).catch(() => undefined);
      await scope.step('pay', Bank, pay(`with ${pin}`));
    },
  });
  const { bus } = await serve(embeddedSite, [implement(Vault, target), service]);
  const call = await bus.send(Vault, (vault) => vault.open('hunter2222'));
  await expect(call.result()).rejects.toThrow('is broken');
  const parent = await call.status();
  expect(JSON.stringify([parent, await bus.status(parent.steps[1].callId)])).not.toContain('hunter2222');
});

test("a message's secret stays hidden in its workflow's failure and in that of a once", async () => {
  const Pad = contract('workflow.Pad', {
    enter: method({ params: [param('who', t.String()), param('pin', t.String(), { sensitive: true })] }),
  });
  const { bus, send } = await flow(embeddedSite, async (scope) => {
    const [who, pin] = await scope.wait('pin', Pad, 'enter');
    await scope.once('local', t.Null(), () => Promise.reject(new Error(pin))).catch(() => undefined);
    await scope.sleep('nap', 1);
    throw new Error(`${who} gave ${pin}`);
  });
  const call = await send();
  await bus.tell(call.id, Pad, (pad) => pad.enter('ann', 'hunter2222'));
  await expect(call.result()).rejects.toThrow('ann gave [sensitive]');
  expect(JSON.stringify(await call.status())).not.toContain('hunter2222');
});

test("a workflow's secret stays hidden when a resource of a once fails to close", async () => {
  const Vault = contract('workflow.Vault', {
    open: method({ params: [param('pin', t.String(), { sensitive: true })] }),
  });
  const target = (scope) => ({
    async open(pin) {
      const lock = resource({ open: () => null, close: () => Promise.reject(new Error(`${pin} is refused`)) });
      await scope.once('local', t.Null(), (inner) => inner.use(lock));
    },
  });
  const { bus } = await serve(embeddedSite, [implement(Vault, target, { retry: { attempts: 1 } })]);
  const call = await bus.send(Vault, (vault) => vault.open('hunter2222'));
  await expect(call.result()).rejects.toThrow('[sensitive] is refused');
  expect(JSON.stringify(await call.status())).not.toContain('hunter2222');
});

describeRabbit('without a ledger', (site) => {
  test('a step fails with needs_store, and so does a tell', async () => {
    const { bus } = await flow(site, (scope) => scope.sleep('nap', 1));
    await expect(bus.request(Flow, run())).rejects.toMatchObject({ code: 'needs_store' });
    await expect(bus.tell('x', Review, decide(true))).rejects.toMatchObject({ code: 'needs_store' });
  });
});

test('the harness runs a workflow of three days by its clock', async () => {
  const { did, service } = bank();
  const target = (scope) => ({
    async run() {
      await scope.step('first', Bank, pay('first'));
      await scope.sleep('cool-off', '1d');
      await Promise.all(['a', 'b'].map((name) => scope.step(name, Bank, pay(name))));
      return (await scope.wait('review', Review, 'decide', { timeout: '2d' })) ?? 'unreviewed';
    },
  });
  const harness = await createHarness(defineApp({ services: [implement(Flow, target), service] }));
  onTestFinished(() => harness.close());
  const call = await harness.bus.send(Flow, run());
  await harness.advance('23h');
  expect(did).toEqual(['pay first']);
  await harness.advance('48h');
  expect([did.length, harness.sent(Bank).length, (await call.status()).suspended]).toEqual([3, 3, true]);
  await harness.advance('1h');
  expect(await call.status()).toMatchObject({ status: 'succeeded', result: 'unreviewed' });
});
