import { contract, implement, method, param, permanent, resource, retryAfter, t } from 'callbus';
import { expect, test } from 'vitest';
import { describeEachBroker, waitFor } from '../support/index.js';
import { failureOf, latch, serve } from './harness.js';
import { inject, Jobs, jobs, names, parked, Refused, send, stats, untilAborted, verdicts } from './jobs.js';

const fail = (error = new Error('It broke.')) => Promise.reject(error);
const DAY = 86_400_000;

describeEachBroker('a sent call that fails', (site) => {
  test('ends as the fault table says, with its reason', async () => {
    const cause = Object.assign(new Error('refused', { cause: new RangeError('no port') }), { code: 'ECONNREFUSED' });
    const thrown = Object.assign(new TypeError('The bank is away.', { cause }), { code: 'E_BANK', status: 503 });
    const acts = {
      declared: () => fail(new Refused({ reason: 'no funds' })),
      thrown: () => fail(thrown),
      slow: untilAborted,
      open: (_call, scope) => scope.use(resource({ open: () => fail() })),
      close: (_call, scope) => scope.use(resource({ open: () => 'x', close: () => fail() })),
      hopeless: () => fail(new SyntaxError('never')),
      permanent: () => fail(permanent(new Error('gone'))),
      insisted: () => fail(retryAfter(1, new SyntaxError('not yet'))),
      own: () => fail(),
      result: () => 7,
      huge: () => 'x'.repeat(3000),
    };
    const { service, starts } = jobs((name, call, scope) => acts[name](call, scope), {
      timeout: 100,
      retry: { attempts: 3, delay: 1, when: (error) => !(error instanceof SyntaxError) },
      methods: { other: { retry: { attempts: 2 } } },
    });
    const Either = contract('faults.Either', {
      pick: ['a', 'b'].map((title) => method({ params: [param('one', t.Object({ [title]: t.String() }, { title }))] })),
    });
    const { bus } = await serve(site, [service, implement(Either, { pick: () => {} })], { maxBytes: 2000 });
    const large = Buffer.from(JSON.stringify({ interface: Jobs.name, method: 'run', args: ['x'.repeat(3000)] }));
    await Promise.all([
      ...Object.keys(acts).map((id) => bus.send(Jobs, (j) => (id === 'own' ? j.other(id) : j.run(id)), { id })),
      inject(bus, { id: 'arguments', args: [5] }),
      inject(bus, { id: 'interface', interface: 'faults.Nobody' }),
      inject(bus, { id: 'tie', interface: Either.name, method: 'pick', args: [{ a: '', b: '' }] }),
      inject(bus, { id: 'late', deadline: new Date(Date.now() - 1).toISOString() }),
      inject(bus, { id: 'far', notBefore: new Date(Date.now() + 400 * DAY).toISOString() }),
      inject(bus, large, { metadata: { id: 'large', attempts: 0, crashes: 0 } }),
    ]);

    const calls = await parked(bus, 17);
    expect(verdicts(calls)).toEqual({
      declared: 'fault/1',
      thrown: 'target_failed/3',
      slow: 'target_failed/3',
      open: 'target_failed/3',
      close: 'target_failed/3',
      hopeless: 'target_failed/1',
      permanent: 'target_failed/1',
      insisted: 'target_failed/3',
      own: 'target_failed/2',
      result: 'invalid_result/1',
      huge: 'too_large/1',
      arguments: 'invalid_arguments/0',
      interface: 'unknown_interface/0',
      tie: 'ambiguous_call/0',
      late: 'deadline_exceeded/0',
      far: 'too_large/0',
      large: 'too_large/0',
    });
    for (const { id, attempts } of Object.values(calls)) {
      expect(starts.filter((start) => start.id === id)).toHaveLength(attempts);
    }
    expect(calls.declared.error).toMatchObject({ name: 'Refused', data: { reason: 'no funds' } });
    expect(calls.slow.error.name).toBe('TimeoutError');
    expect(calls.thrown.descriptor).toMatchObject({ interface: Jobs.name, method: 'run', args: ['thrown'] });
    expect(calls.thrown.error).toMatchObject({
      name: 'TypeError',
      message: 'faults.Jobs.run: The bank is away.',
      stack: expect.stringContaining('faults.test.ts'),
      cause: {
        code: 'E_BANK',
        fields: { status: 503 },
        cause: { code: 'ECONNREFUSED', cause: { name: 'RangeError', message: 'no port' } },
      },
    });
  });

  test('is parked once with its bytes if it is unreadable', async () => {
    const bodies = ['not json', '', 'null', '[]', [0xff, 0xfe, 0x7b], '{"v":2,"interface":"a.B","method":"c"}'];
    const { bus } = await serve(site, [jobs().service]);
    for (const body of bodies) await inject(bus, Buffer.from(body));
    const calls = Object.values(await parked(bus, bodies.length));
    expect(calls.map(({ error }) => error.code)).toEqual(bodies.map(() => 'invalid_descriptor'));
    const hex = (bytes) => Buffer.from(bytes).toString('hex');
    expect(calls.map(({ body }) => hex(body)).sort()).toEqual(bodies.map(hex).sort());
  });

  test('with a method unknown here blocks nothing, waits for a newer worker, and is parked after ten minutes', async () => {
    let skew = 0;
    const { service, started } = jobs(undefined, { concurrency: 1, prefetch: 2 });
    const { bus, worker, start, lines } = await serve(site, [service], { now: () => Date.now() + skew });
    const Newer = contract('faults.Jobs', {
      added: method({ params: [] }),
      run: method({ params: [param('count', t.Integer())] }),
    });
    await Promise.all(names('added', 6).map((id) => bus.send(Newer, (n) => n.added(), { id })));
    await bus.send(Newer, (n) => n.run(1), { id: 'signature' });
    await inject(bus, { id: 'never', method: 'missing' });
    await send(bus, 'good');
    await started('good');
    await waitFor(() => lines.filter(({ callId }) => callId === 'never').length >= 2);
    await worker.stop();
    expect(await bus.dead.count()).toBe(0);

    const attempts = [];
    const note = (scope) => () => void attempts.push(scope.call.attempt);
    await start([implement(Newer, (scope) => ({ added: note(scope), run: note(scope) }))]);
    await waitFor(() => attempts.length === 7);
    expect(attempts).toEqual(Array(7).fill(1));
    skew = 600_000;
    expect(verdicts(await parked(bus, 1))).toEqual({ never: 'unknown_method/0' });
  });

  test('runs all of 40 attempts, and counts them from one worker to the next', async () => {
    const { service, started, attempts } = jobs(() => fail(), { retry: { attempts: 40, delay: 8, factor: 1 } });
    const { bus, worker, start } = await serve(site, [service]);
    await send(bus, 'a');
    await started('a', 10);
    await worker.stop();
    await start();
    expect(verdicts(await parked(bus, 1))).toEqual({ a: 'target_failed/40' });
    expect(attempts('a')).toEqual(Array.from({ length: 40 }, (_, index) => index + 1));
  });

  test('holds no slot while it waits, and waits as long as it asked to', async () => {
    const act = (name, { attempt }) => {
      if (name === 'waits' || name === 'doomed') return fail();
      return name === 'asks' && attempt === 1 ? fail(retryAfter(300)) : undefined;
    };
    const { service, started, attempts } = jobs(act, { concurrency: 1, prefetch: 1, retry: { delay: '1h' } });
    const { bus } = await serve(site, [service]);
    await send(bus, 'waits');
    await send(bus, 'doomed', { deadline: '10m' });
    await send(bus, 'asks');
    expect((await started('asks', 2)).at - (await started('asks')).at).toBeGreaterThanOrEqual(300);
    expect(attempts('waits')).toEqual([1]);
    expect(verdicts(await parked(bus, 1))).toEqual({ doomed: 'deadline_exceeded/1' });
  });

  test('is not retried while its timed-out method still runs, within the grace', async () => {
    const gate = latch();
    let timedOut = false;
    const act = async (name, call) => {
      if (name !== 'slow' || call.attempt > 1) return;
      await untilAborted(call).catch(() => (timedOut = true));
      await gate.opened;
    };
    const { service, started, attempts } = jobs(act, { timeout: 30, grace: '1m', retry: { delay: 0 } });
    const { bus } = await serve(site, [service]);
    await send(bus, 'slow');
    await waitFor(() => timedOut);
    await send(bus, 'later', { delay: 150 });
    await started('later');
    expect(attempts('slow')).toEqual([1]);
    gate.open();
    expect((await started('slow', 2)).attempt).toBe(2);
  });

  test('sends its child calls only from the attempt that closed', async () => {
    const act = async (name, { attempt }, scope) => {
      if (name !== 'parent') return;
      scope.send(Jobs, (j) => j.run(`child of ${attempt}`));
      await scope.use(resource({ open: () => 'x', close: () => (attempt === 2 ? fail() : undefined) }));
      if (attempt === 1) await fail();
    };
    const { service, started, starts } = jobs(act, { concurrency: 1, retry: { delay: 0 } });
    const { bus } = await serve(site, [service]);
    await send(bus, 'parent');
    await started('child of 3');
    await bus.request(Jobs, (j) => j.run('last'));
    expect(starts.map(({ name }) => name)).toEqual(['parent', 'parent', 'parent', 'child of 3', 'last']);
  });

  test('spends no attempts while the breaker is open, which declared faults do not trip', async () => {
    let down = true;
    const act = (name) => (name.startsWith('no') ? fail(new Refused({ reason: name })) : down ? fail() : undefined);
    const options = { concurrency: 1, retry: { attempts: 2, delay: '1h' }, breaker: { failures: 2, coolDown: 100 } };
    const { service, starts } = jobs(act, options);
    const { bus, lines } = await serve(site, [service]);
    const changes = (state) => lines.filter(({ breaker }) => breaker === state).length;
    await Promise.all(names('no', 3).map((name) => send(bus, name)));
    await parked(bus, 3);
    expect(changes('open')).toBe(0);

    await Promise.all(names('call', 12).map((name) => send(bus, name)));
    await waitFor(() => changes('open') >= 4);
    expect(starts.length - 3).toBeLessThanOrEqual(2 + changes('probing'));
    const before = starts.length;
    down = false;
    // The two failures that opened it were charged, and wait for their retry.
    await waitFor(() => new Set(starts.slice(before).map(({ name }) => name)).size === 10);
    expect(starts.filter(({ attempt }) => attempt > 1)).toEqual([]);
    expect([changes('closed'), await bus.dead.count()]).toEqual([1, 3]);
  });
});

describeEachBroker('a call with a time', (site) => {
  test('is never early, never waits behind a longer delay, and never starts past its deadline', async () => {
    const { service, started, starts } = jobs();
    const { bus } = await serve(site, [service]);
    await send(bus, 'year', { delay: '365d' });
    await send(bus, 'minute', { delay: '1m' });
    await send(bus, 'expired', { delay: 200, deadline: 100 });
    const now = Date.now();
    const due = { delay: now + 330, at: now + 170, foreign: now + 250 };
    await send(bus, 'delay', { delay: 330 });
    await send(bus, 'at', { at: new Date(due.at) });
    await send(bus, 'past', { at: new Date(0) });
    await inject(bus, { id: 'foreign', notBefore: new Date(due.foreign).toISOString() });
    for (const [name, at] of Object.entries(due)) expect((await started(name)).at).toBeGreaterThanOrEqual(at);
    expect(verdicts(await parked(bus, 1))).toEqual({ expired: 'deadline_exceeded/0' });
    expect(starts.map(({ name }) => name).sort()).toEqual(['at', 'delay', 'foreign', 'past']);

    for (const options of [{ delay: '367d' }, { at: new Date(now + 367 * DAY) }, { delay: 1e18 }]) {
      expect((await failureOf(send(bus, 'far', options))).code).toBe('too_large');
    }
  });

  test('waits in its queue when due, though no worker has ever started', async () => {
    const { service, started } = jobs();
    const { bus, start } = await serve(site, []);
    await send(bus, 'first', { delay: 100 });
    await waitFor(async () => (await stats(bus)).waiting === 1);
    await start([service]);
    expect((await started('first')).attempt).toBe(1);
  });
});
