import { inspect } from 'node:util';
import { capture, connect, contract, currentCall, fault, implement, method, param, resource, t } from 'callbus';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parkedDetails, parkedTable } from '../../src/cli/render/parked.js';
import { startHttp } from '../../src/http/server.js';
import { parkedJson } from '../../src/client/parked/views.js';
import { ProducerBus } from '../../src/client/producer-bus.js';
import { Catalog } from '../../src/wire/catalog.js';
import { Secrets } from '../../src/wire/redaction/secrets.js';
import { outlineOf, shownArgs } from '../../src/wire/redaction/sensitive.js';
import { client } from '../http/harness.js';
import { failureOf, serve } from '../worker/harness.js';
import { collectingLogger, describeEachBroker, runCli, waitFor } from '../support/index.js';
import { embeddedSite } from '../support/suites.js';

const SECRET = 'Zq7-hunter "2" & co';
const LEAK = /zq7|hunter/i;
const HIDDEN = '[sensitive]';
const PIPE = { width: Infinity, colour: false };
const secret = { sensitive: true };

const Denied = fault('Denied', t.Object({ why: t.String(), left: t.Integer(), cents: t.BigInt(), at: t.Date() }));
const Safe = contract('secret.Safe', {
  open: method({
    params: [param('door', t.Integer()), param('pin', t.String(), secret)],
    returns: t.Integer(),
    faults: [Denied],
    check: (door, pin) => (door === 99 ? `${pin} does not open ${door}` : undefined),
  }),
  pay: method({ params: [param('cards', t.Record(t.String(), t.Object({ cvv: t.Integer() })), secret)] }),
  burn: method({ params: [param('who', t.String()), param.rest('codes', t.String(), secret)] }),
  post: [
    method({ params: [param('code', t.String(), secret), param('to', t.Integer())] }),
    method({ params: [param('notice', t.String()), param('loud', t.Boolean())] }),
  ],
  knock: method({ params: [param('text', t.String())] }),
});
const call = (name, args, more) => ({ interface: Safe.name, method: name, args, ...more });

async function safe(site) {
  const ran = [];
  const latch = (pin) => resource({ open: () => 1, abort: () => Promise.reject(new Error(`Cannot undo ${pin}`)) });
  const target = (scope) => ({
    async open(door, pin) {
      if (door === 1) {
        await scope.use(latch(pin));
        currentCall()
          .log.child({ pin })
          .warn({ err: new Error(pin), tried: [{ pin }] }, `Trying ${pin}`);
        const cause = new Error(`GET /?pin=${encodeURIComponent(pin)}`, { cause: { pin } });
        throw Object.assign(new Error(`${'.'.repeat(980)}${pin.toUpperCase()}`, { cause }), { pin });
      }
      if (door === 2) throw new Denied({ why: `not ${pin}`, left: 1, cents: 1n, at: new Date(1) });
      if (door === 3) return pin;
      if (door === 4) JSON.parse(pin);
      return ran.push([door, pin]);
    },
    pay: (cards) => Promise.reject(new Error(JSON.stringify(cards))),
    burn: (who, ...codes) => (who === 'ann' ? void ran.push(codes) : Promise.reject(new Error(codes.join()))),
    post: (code, to) => (to === 0 ? Promise.reject(new Error(code)) : void ran.push([code, to])),
    knock: (text) => Promise.reject(new Error(text)),
  });
  const served = await serve(site, [implement(Safe, target, { retry: { attempts: 1 } })]);
  const { transport } = ProducerBus.producerOf(served.bus);
  /** Queues descriptors as a foreign program would, and waits until they are parked. */
  async function park(...all) {
    const count = (await served.bus.dead.count()) + all.length;
    for (const one of all) {
      const body = Buffer.from(typeof one === 'string' ? one : JSON.stringify(one));
      await transport.publish({ id: 'raw', interface: Safe.name, lane: 'normal', body });
    }
    await waitFor(async () => (await served.bus.dead.count()) === count);
  }
  return { ...served, ran, park };
}

describeEachBroker('a sensitive argument', (site) => {
  test('shows nowhere, even to a process that lacks the contract', async () => {
    const { bus, lines, park, place } = await safe(site);
    const wrong = [[SECRET], [SECRET, 1], [1, 'x', SECRET], { door: 1, pni: SECRET }];
    const calls = [
      ...[1, 2, 3, 4, 99].map((door) => call('open', [door, SECRET])),
      ...wrong.map((args) => call('open', args)),
      call('open', undefined, { arguments: [1, SECRET] }),
      call('open', [1, SECRET], { interface: 'secret.Save' }),
      call('pay', [{ [SECRET]: { cvv: 1 } }]),
      call('pay', [{ [SECRET]: { cvv: SECRET } }]),
      call('burn', ['bob', 'x', SECRET]),
      call('post', [SECRET, 0]),
      call('post', [SECRET, null]),
    ].map((one, at) => ({ ...one, id: `c${at}` }));
    await park(...calls, JSON.stringify(call('open', [1, SECRET])).slice(0, -3), `{"args":[1,${SECRET}]}`);
    const replies = await Promise.all([1, 2, 3, 4, 99].map((n) => failureOf(bus.client(Safe).open(n, SECRET))));

    const parked = await bus.dead.list();
    const env = { CALLBUS_BROKER: place.broker, CALLBUS_NAMESPACE: place.namespace };
    const commands = ['dead list --json', ...(site.kind === 'embedded' ? ['status c0'] : [])];
    const printed = await Promise.all(commands.map((line) => runCli(line.split(' '), { env })));
    const outputs = [
      JSON.stringify(lines),
      ...replies.map((error) => inspect(error, { depth: 9 })),
      ...parked.map((one) => JSON.stringify(parkedJson(one)) + parkedDetails(one, undefined, PIPE)),
      parkedTable(parked, PIPE),
      ...printed.map(({ output }) => output),
    ];
    for (const output of outputs) expect(output).not.toMatch(LEAK);

    expect(JSON.stringify(lines)).toMatch(/Trying \[sensitive\][^]*Cannot undo \[sensitive\]/);
    expect(replies[1]).toBeInstanceOf(Denied);
    expect(replies[1].data.why).toBe(`not ${HIDDEN}`);
    expect(JSON.parse(printed[0].stdout).find(({ id }) => id === 'c0').args).toEqual({ door: 1, pin: HIDDEN });
    for (const { stdout } of printed.slice(1)) expect(stdout).toMatch(/door +1\n +pin +"\[sensitive\]"/);
    expect((await bus.dead.get('c0')).descriptor).toEqual(calls[0]);
  });

  test.each([
    ['a worker', undefined],
    ['the contract', Safe],
  ])('survives a correction that %s validates, and cannot be moved', async (_judge, known) => {
    const { bus, park, ran } = await safe(site);
    await park(
      call('open', [2, SECRET], { id: 'a' }),
      call('open', { door: 2, pin: SECRET }, { id: 'b' }),
      call('burn', ['bob', 'x', SECRET], { id: 'rest' }),
      call('post', [SECRET, 0], { id: 'post' }),
      call('open', [SECRET], { id: 'short' }),
      call('pay', [{ visa: { cvv: 1 } }], { id: 'pay' }),
    );
    const replay = (id, args) => bus.dead.replay(id, { args, contract: known });
    const refusals = [
      ['a', [HIDDEN, 'x'], 'argument 1 has no hidden value to keep'],
      ['a', [99, HIDDEN], `${HIDDEN} does not open 99`],
      ['post', [HIDDEN, true], '"notice" is not sensitive'],
      ['post', { notice: HIDDEN, loud: true }, 'has no hidden value to keep'],
      ['short', [HIDDEN, 'x'], '"door" must be an integer, but got a string.'],
      ['rest', ['ann', 'x', 'y', HIDDEN], 'argument 4 has no hidden value'],
      ['pay', [{ visa: HIDDEN }], 'in place of the whole argument'],
    ];
    for (const [id, args, message] of refusals) {
      const error = await failureOf(replay(id, args));
      expect(error).toMatchObject({ code: 'invalid_arguments', message: expect.stringContaining(message) });
      expect(error.message).not.toMatch(LEAK);
    }

    await replay('a', { door: 2, pin: HIDDEN });
    await waitFor(async () => (await bus.dead.count()) === 6);
    expect(JSON.stringify(parkedJson(await bus.dead.get('a')))).not.toMatch(LEAK);
    await replay('a', { door: 7, pin: HIDDEN });
    await replay('b', [8, HIDDEN]);
    await replay('rest', { who: 'ann', codes: HIDDEN });
    await replay('post', [HIDDEN, 5]);
    await waitFor(() => ran.length === 4);
    expect(ran.map(String).sort()).toEqual([`7,${SECRET}`, `8,${SECRET}`, `${SECRET},5`, `x,${SECRET}`]);
  });

  test('is hidden over HTTP, also where the call was parked before it was resolved', async () => {
    const { bus, park } = await safe(site);
    await park(call('open', [1, SECRET], { id: 'ran' }), call('open', [7, SECRET], { deadline: '2020-01-01T00:00Z' }));
    const options = { bus, contracts: [], tokens: [], host: '127.0.0.1', port: 0, api: true };
    const server = await startHttp({ ...options, logger: collectingLogger().logger });
    onTestFinished(() => server.close());
    const { get } = client(server.url);
    const { json } = await get('/v1/dead');
    expect(json.map(({ args }) => args).sort((a, b) => a.door - b.door)).toEqual(
      [1, 7].map((door) => ({ door, pin: HIDDEN })),
    );
    for (const path of ['dead', 'dead/ran', 'dead/groups', 'calls', 'calls/ran']) {
      expect((await get(`/v1/${path}`)).text).not.toMatch(LEAK);
    }
    if (site.kind === 'embedded') expect((await get('/v1/calls?arg=hunter')).json.calls).toEqual([]);
  });

  test('that is short leaves a fault its typed data', async () => {
    const { bus } = await safe(site);
    const error = await failureOf(bus.client(Safe).open(2, '1'));
    expect(error).toBeInstanceOf(Denied);
    expect(error.data).toEqual({ why: `not ${HIDDEN}`, left: 1, cents: 1n, at: new Date(1) });
  });
});

test('an endpoint without the contract shows no argument of an unmarked call that no worker has failed', async () => {
  const { bus, place, park } = await safe(embeddedSite);
  const stranger = await connect({ ...place, logger: collectingLogger().logger });
  onTestFinished(() => stranger.close());
  const options = { bus: stranger, contracts: [], tokens: [], host: '127.0.0.1', port: 0, api: true };
  const server = await startHttp({ ...options, logger: collectingLogger().logger });
  onTestFinished(() => server.close());
  const { get } = client(server.url);

  const send = (id, more?, options?) => bus.sendDescriptor(call('open', [7, SECRET], { id, ...more }), options);
  await send('waiting', {}, { delay: '1h' });
  await (await send('cancelled', {}, { delay: '1h' })).cancel();
  await (await send('done', { idempotencyKey: 'k' })).result();
  await send('marked', { sensitive: [1] }, { delay: '1h' });
  await park(call('open', [8, SECRET], { idempotencyKey: 'k' }), call('knock', ['hello'], { id: 'plain' }));
  expect(await bus.dead.count({ code: 'conflict' })).toBe(1);

  const argsOf = async (id) => (await get(`/v1/calls/${id}`)).json.args;
  for (const id of ['waiting', 'cancelled', 'done']) expect(await argsOf(id), id).toEqual([HIDDEN, HIDDEN]);
  expect([await argsOf('marked'), await argsOf('plain')]).toEqual([[7, HIDDEN], ['hello']]);
  for (const path of ['calls', 'dead']) expect((await get(`/v1/${path}`)).text).not.toMatch(LEAK);
  expect((await get('/v1/calls?arg=hunter')).json.calls).toEqual([]);
});

describe('what is shown', () => {
  test('only a method with sensitive parameters has marks', () => {
    const marks = { sensitive: [1, 2], argNames: ['who', '...codes'] };
    expect(capture(Safe, (s) => s.burn('ann', 'x', 'y'))).toMatchObject(marks);
    expect(Object.keys(capture(Safe, (s) => s.knock('x')))).toEqual(['v', 'interface', 'method', 'argTypes', 'args']);
    expect(new Catalog([Safe]).normalize(call('knock', { text: 'x' }, { sensitive: ['text'] })).sensitive).toEqual([0]);
  });

  test.each([
    [call('knock', ['x']), { text: 'x' }],
    [call('knock', ['x', 'y']), ['x', 'y']],
    [call('open', ['one', SECRET]), { door: 'one', pin: HIDDEN }],
    [call('open', [SECRET, 1]), { door: HIDDEN, pin: HIDDEN }],
    [call('open', { door: 1, pni: SECRET }), { door: 1, pni: HIDDEN }],
    [call('opne', [1, SECRET]), [HIDDEN, HIDDEN]],
    [call('burn', ['ann', 'x', SECRET]), { who: 'ann', codes: HIDDEN }],
    [call('post', ['x', true]), [HIDDEN, true]],
    [call('post', ['x', true], { argTypes: ['string', 'boolean'] }), { notice: 'x', loud: true }],
  ])('of %j', (descriptor, shown) => {
    expect(shownArgs(descriptor, Safe)).toEqual(shown);
  });

  test('a mark that cannot be placed hides every argument', () => {
    expect(shownArgs(call('open', [1, SECRET], { sensitive: ['pin'] }), undefined)).toEqual([HIDDEN, HIDDEN]);
  });

  test('a short value goes only where it stands alone', () => {
    const secrets = new Secrets(['1', 'a', 4321], () => true);
    expect(secrets.scrub('Card o-1 has 10 at 127.0.0.1, pin4321, 54321: 1.\n    at f (/x.js:1:4321)')).toBe(
      `Card o-1 has 10 at 127.0.0.1, pin${HIDDEN}, 54321: ${HIDDEN}.\n    at f (/x.js:1:4321)`,
    );
  });

  test('an unreadable body keeps only its outline', () => {
    expect(outlineOf(Buffer.from('{"method":"open","args":[12,{"k":"a\\"b'))).toBe('{"method":"…","args":[…,{"…":"…');
  });
});
