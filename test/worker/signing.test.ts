import { createHmac } from 'node:crypto';
import { connect, contract, currentCall, implement, intercept, method, param, permanent, t } from 'callbus';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Signer } from '../../src/wire/descriptor/signing.js';
import { describeEachLedger, producerOf } from '../ledger/harness.js';
import { describeRabbit, embeddedSite, waitFor } from '../support/index.js';
import { failureOf, serve } from './harness.js';

const Vault = contract('signed.Vault', {
  open: method({ params: [param('box', t.String())], returns: t.String() }),
});
const [OLD, NEW] = [`old:${'o'.repeat(32)}`, `new:${'n'.repeat(32)}`];
const open = (box) => (vault) => vault.open(box);

/** A worker with these keys. `ran` has each start, as box and principal. */
async function vault(site, signingKeys) {
  const ran = [];
  const target = (scope) => ({
    open(box) {
      const { principal, attempt } = currentCall();
      if (box === 'stuck') throw permanent(new Error('stuck'));
      if (box === 'twice' && attempt === 1) throw new Error('once more');
      if (box === 'parent') scope.send(Vault, open('child'));
      ran.push(principal ? `${box} for ${principal}` : box);
      return box;
    },
  });
  const served = await serve(site, [implement(Vault, target, { retry: { delay: 1 } })], { signingKeys });
  async function producer(keys, more) {
    const bus = await connect({ ...served.place, signingKeys: keys, ...more });
    onTestFinished(() => bus.close());
    return bus;
  }
  const publish = (body) =>
    producerOf(served.bus).transport.publish({ id: 'raw', interface: Vault.name, lane: 'normal', body });
  const parked = (count) => waitFor(async () => (await served.bus.dead.count()) === count && served.bus.dead.list());
  return { ...served, ran, producer, publish, parked };
}

function suite(site) {
  test('signed calls run, with their retries and children; unsigned and altered ones are parked', async () => {
    const { bus: keyless, ran, producer, publish, parked } = await vault(site, `${NEW},${OLD}`);
    const tenant = intercept('*', (call, next) => Object.assign(call.headers, { tenant: 'a' }) && next());
    const [current, former] = [await producer(NEW, { interceptors: [tenant] }), await producer(OLD)];
    await current.send(Vault, open('parent'));
    await former.send(Vault, open('twice'));
    const call = { interface: Vault.name, method: 'open', args: ['mine'], principal: 'ann' };
    await current.sendDescriptor({ ...call, id: 'real', signature: 'left over' });
    expect(await former.client(Vault).open('asked')).toBe('asked');
    await waitFor(() => ran.length === 5);

    const signed = producerOf(current).builder.encode({ ...call, id: 'real' });
    await publish(Buffer.from(signed.toString().replace('"ann"', '"bob"')));
    await publish(new Signer(NEW, 'elsewhere').sign(Buffer.from(JSON.stringify(call))));
    await (await producer(`other:${'x'.repeat(32)}`)).send(Vault, open('stranger'));
    const unsigned = await keyless.send(Vault, open('unsigned'));
    expect((await failureOf(keyless.client(Vault).open('unsigned request'))).code).toBe('unauthenticated');

    const calls = await parked(5);
    expect(calls.map(({ method, error }) => [method, error.code])).toEqual(
      calls.map(() => ['open', 'unauthenticated']),
    );
    expect(
      calls.map(({ error }) => /altered|not signed|which this worker lacks/.exec(error.message)[0]).sort(),
    ).toEqual(['altered', 'altered', 'not signed', 'not signed', 'which this worker lacks']);
    expect(calls.map(({ id }) => id)).toContain(unsigned.id);
    expect(ran.sort()).toEqual(['asked', 'child', 'mine for ann', 'parent', 'twice']);
    if (site.kind !== 'rabbitmq') expect((await current.status('real')).status).toBe('succeeded');
  });

  test('a correction is signed only if the parked call was', async () => {
    const { bus: keyless, ran, producer, parked } = await vault(site, NEW);
    const operator = await producer(NEW);
    const [good, forged] = [await operator.send(Vault, open('stuck')), await keyless.send(Vault, open('forged'))];
    await parked(2);
    const refusal = await failureOf(keyless.dead.replay(good.id, { args: ['mended'] }));
    expect(refusal.message).toContain('CALLBUS_SIGNING_KEYS');

    await operator.dead.replay(forged.id, { args: ['laundered'] });
    await operator.dead.replay(good.id, { args: ['mended'] });
    await waitFor(() => ran.length > 0);
    expect(await parked(1)).toMatchObject([
      { descriptor: { args: ['laundered'] }, error: { code: 'unauthenticated' } },
    ]);
    expect(ran).toEqual(['mended']);
  });
}

describeEachLedger('signing', (site) => {
  suite(site);

  test('an unsigned copy neither ends an honest call nor takes its id or key', async () => {
    const { ran, producer, publish, parked } = await vault(site, NEW);
    const bus = await producer(NEW);
    const waiting = await bus.send(Vault, open('later'), { delay: '1h' });
    const forge = (fields) =>
      publish(Buffer.from(JSON.stringify({ interface: Vault.name, method: 'open', ...fields })));
    await forge({ id: waiting.id, args: ['later'] });
    await forge({ id: 'next', idempotencyKey: 'once', args: ['first'] });
    await parked(2);
    expect((await waiting.status()).status).toBe('scheduled');
    await (await bus.send(Vault, open('first'), { id: 'next', idempotencyKey: 'once' })).result();
    expect(ran).toEqual(['first']);
  });

  test("a signed call with a byte-order mark is still signed in the ledger's copy", async () => {
    const { place, ran, publish } = await vault(site, NEW);
    const body = Buffer.from(
      `\ufeff${JSON.stringify({ interface: Vault.name, method: 'open', args: ['keyed'], key: 'k' })}`,
    );
    await publish(new Signer(NEW, place.namespace).sign(body));
    await waitFor(() => ran.length === 1);
  });
});
describeRabbit('signing without a ledger', suite);

describe('signing keys', () => {
  test('"unsigned" lets unsigned calls run while signing is turned on, but no altered one', async () => {
    const { bus, ran, worker, publish, parked } = await vault(embeddedSite, `${NEW},unsigned`);
    await bus.send(Vault, open('old producer'));
    const signed = producerOf(worker.bus).builder.encode({ interface: Vault.name, method: 'open', args: ['a'] });
    await publish(Buffer.from(signed.toString().replace('["a"]', '["b"]')));
    await parked(1);
    await waitFor(() => ran.length > 0);
    expect(ran).toEqual(['old producer']);
  });

  test('sign as the wire format says, and a change to any byte is noticed', () => {
    const signer = new Signer(NEW, 'shop');
    const fields = '{"interface":"a.B","method":"c","args":["é"]';
    const mac = createHmac('sha256', 'n'.repeat(32)).update(`shop\n${fields}`).digest('base64url');
    const signed = signer.sign(Buffer.from(`${fields}}`));
    expect(signed.toString()).toBe(`${fields},"signature":"new.${mac}"}`);
    expect(signed.length).toBe(Buffer.byteLength(fields) + 1 + signer.overhead);
    expect(signer.hasSigned(signed)).toBe(true);
    const flipped = [...signed.keys()].map((at) => signed.map((byte, index) => (index === at ? byte ^ 1 : byte)));
    expect(flipped.filter((body) => signer.whyRejected(body) === undefined)).toEqual([]);
  });

  test.each([
    ['hunter2-hunter2-hunter2-hunter2-hunter2', 'has no name'],
    ['k:hunter2', 'fewer than 32 characters'],
    [`k:${'hunter2'.repeat(5)},k:${'hunter2'.repeat(6)}`, 'repeats a name in entry 2'],
    ['unsigned', 'has no key'],
  ])('a bad list is refused without being quoted (%#)', async (signingKeys, flaw) => {
    const { message } = await failureOf(connect({ broker: ':memory:', signingKeys }));
    expect(message).toContain(flaw);
    expect(message).not.toContain('hunter2');
  });
});
