import { connect, contract, currentCall, fault, implement, method, param, t } from 'callbus';
import { onTestFinished } from 'vitest';
import { ProducerBus } from '../../src/client/producer-bus.js';
import { serve } from '../worker/harness.js';
import { collectingLogger, waitFor } from '../support/index.js';

export const Refused = fault('Refused', t.Object({ cents: t.BigInt() }));

export const Pay = contract('parked.Pay', {
  charge: method({
    params: [param('order', t.String()), param('cents', t.BigInt()), param.optional('at', t.Date())],
    faults: [Refused],
  }),
  note: method({ params: [param('text', t.String())] }),
});

export const ids = (calls) => calls.map(({ id }) => id);

export async function connected(place) {
  const bus = await connect({ logger: collectingLogger().logger, ...place });
  onTestFinished(() => bus.close());
  return bus;
}

/** A worker that refuses more than 100 cents, and fails every note until `state.mended`. What succeeds is in `ran`. */
export async function shop(site) {
  const ran = [];
  const state = { mended: false };
  const target = {
    charge(order, cents, at) {
      if (cents > 100n) throw new Refused({ cents });
      ran.push({ id: currentCall().id, args: [order, cents, at] });
    },
    note(text) {
      if (!state.mended) throw new Error(text, { cause: new Error('The root cause.') });
      ran.push({ id: currentCall().id, attempt: currentCall().attempt });
    },
  };
  const served = await serve(site, [implement(Pay, target, { concurrency: 32, retry: { attempts: 2, delay: 1 } })]);
  const { bus } = served;
  const parked = (count) => waitFor(async () => (await bus.dead.count()) === count);
  return {
    ...served,
    ran,
    state,
    parked,
    /** Parks a charge under each id and a note under `note`, in that order. */
    async park(charges, note) {
      let count = await bus.dead.count();
      for (const id of charges) {
        await bus.send(Pay, (p) => p.charge(id, 500n), { id });
        await parked(++count);
      }
      if (note === undefined) return;
      await bus.send(Pay, (p) => p.note(note), { id: 'note' });
      await parked(count + 1);
    },
    /** Queues bytes, as a foreign program would. */
    publish: (body) =>
      ProducerBus.producerOf(bus).transport.publish({ id: 'raw', interface: Pay.name, lane: 'normal', body }),
  };
}
