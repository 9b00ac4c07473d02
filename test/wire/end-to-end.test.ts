import { connect, contract, defineApp, fault, implement, method, param, startWorker, t } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { collectingLogger, describeEachBroker } from '../support/index.js';

const Parcel = t.Object({
  at: t.Date(),
  sums: t.Array(t.BigInt()),
  raw: t.Bytes(),
  n: t.Union([t.Number(), t.Null()]),
});
const Returned = fault('Returned', Parcel);
const Post = contract('values.Post', {
  echo: method({ params: [param('parcel', Parcel)], returns: Parcel }),
  bounce: method({ params: [param('parcel', Parcel)], faults: [Returned] }),
  join: method({
    params: [param('a', t.String()), param.optional('b', t.String()), param.optional('c', t.Integer())],
    returns: t.String(),
  }),
  lose: method(),
});
const post = {
  echo: (parcel) => parcel,
  bounce: (parcel) => Promise.reject(new Returned(parcel)),
  join: (a, b = 'default', c) => `${a} ${b} ${c}`,
  lose: () => Promise.reject(new RangeError('lost', { cause: new Error('rain') })),
};

describeEachBroker('values', (site) => {
  test('reach a worker and come back as they were sent', async () => {
    const options = { ...(await site.fresh()), logger: collectingLogger().logger };
    const worker = await startWorker(defineApp({ services: [implement(Post, post)] }), options);
    onTestFinished(() => worker.stop());
    const bus = await connect(options);
    onTestFinished(() => bus.close());
    const client = bus.client(Post);
    const parcel = { at: new Date(1), sums: [12345678901234567890n], raw: new Uint8Array([0, 255]), n: 0 };

    expect(await client.echo(parcel)).toStrictEqual(parcel);
    expect(await client.join('a', undefined, 3)).toBe('a default 3');
    await expect(client.echo({ ...parcel, n: NaN })).rejects.toMatchObject({ errors: [{ path: 'parcel.n' }] });

    const returned = await client.bounce(parcel).catch((error) => error);
    expect(returned).toBeInstanceOf(Returned);
    expect(returned.data).toStrictEqual(parcel);

    const lost = await client.lose().catch((error) => error);
    expect(lost).toMatchObject({ code: 'target_failed', name: 'RangeError', message: expect.stringContaining('lost') });
    expect(lost.cause).toBeUndefined();
  });
});
