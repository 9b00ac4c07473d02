import { connect, implement, retryAfter } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { serve } from '../worker/harness.js';
import { embeddedSite, waitFor } from '../support/index.js';
import { producerOf, ring, sqlIn, till, Till } from './harness.js';

/** Queues a recorded call a second time, as a relay or a lost confirmation would. */
async function copy({ bus, place }, id, metadata?) {
  const [{ body }] = await sqlIn(place, `select body from callbus_calls where id = '${id}'`);
  await producerOf(bus).transport.publish({
    id,
    interface: Till.name,
    lane: 'normal',
    body: Buffer.from(body),
    metadata,
  });
}

const said = (lines, name) => lines.filter(({ event, reason }) => (reason ?? event) === name).length;

test('a copy that comes back from an accident waits while the first attempt lives', async () => {
  const shop = await till(embeddedSite);
  const call = await shop.bus.send(Till, (one) => one.hold('once'));
  await waitFor(() => shop.ran.length === 1);
  await shop.work();
  const stopping = shop.worker.stop();
  await copy(shop, call.id, { attempts: 0, crashes: 1 });
  await waitFor(() => said(shop.lines, 'busy') > 0);
  shop.gate.open();
  await stopping;
  await waitFor(() => said(shop.lines, 'call_skipped') > 0);
  expect(shop.ran).toEqual(['once']);
});

test('a copy that meets the deadline neither ends the running call nor frees its key', async () => {
  const shop = await till(embeddedSite);
  const first = await shop.bus.send(Till, (one) => one.hold('first'), { key: 'k', deadline: '3s' });
  const second = await shop.bus.send(Till, ring('second'), { key: 'k' });
  await waitFor(() => shop.ran.length === 1);
  await waitFor(async () => Date.now() > (await first.status()).createdAt.getTime() + 3000);
  await copy(shop, first.id);
  await waitFor(() => said(shop.lines, 'busy') > 0);
  expect([shop.ran, (await first.status()).status]).toEqual([['first'], 'running']);
  shop.gate.open();
  expect([await first.result(), await second.result()]).toEqual(['first', 'second']);
});

test('a copy from before a failure waits for the retry', async () => {
  let runs = 0;
  const later = () => Promise.reject(retryAfter('1h', new Error(`run ${++runs}`)));
  const shop = await serve(embeddedSite, [implement(Till, () => ({ ring: later }))]);
  const call = await shop.bus.send(Till, ring('x'));
  await waitFor(async () => (await call.status()).status === 'retrying');
  await copy(shop, call.id);
  await waitFor(async () => (await producerOf(shop.bus).transport.stats(Till.name)).delayed === 2);
  expect(runs).toBe(1);
});

test("a call above the worker's maxBytes is parked under its own id", async () => {
  const shop = await till(embeddedSite, { maxBytes: 1000 });
  const generous = await connect(shop.place);
  onTestFinished(() => generous.close());
  const call = await generous.send(Till, ring('x'.repeat(2000)), { idempotencyKey: 'big' });
  await waitFor(async () => (await generous.dead.count()) === 1);
  expect(await call.status()).toMatchObject({ status: 'failed', parked: true, error: { code: 'too_large' } });
});
