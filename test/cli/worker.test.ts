import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { describeEachBroker, describeRabbit, embeddedSite, tcpProxy, freePort } from '../support/index.js';
import { Gated } from './apps/gated-contract.js';
import { deployment, GATED, logged, logs } from './harness.js';

const openGate = ({ data }, name) => writeFileSync(join(data, name), '');

describeEachBroker('a worker process', (site) => {
  test('closes the channel before it acknowledges, and before it replies', async () => {
    const app = await deployment(site);
    const bus = await app.connect();
    const { id } = await bus.send(Gated, (g) => g.closeSlowly());
    const first = await app.start('worker', GATED);
    await logged(first, { callId: id, event: 'gate_reached', gate: 'close' });

    let replied = false;
    const reply = bus.request(Gated, (g) => g.closeSlowly(), { id: 'asked' }).finally(() => (replied = true));
    reply.catch(() => {});
    await logged(first, { callId: 'asked', event: 'gate_reached', gate: 'close' });
    // A whole later round trip: an early reply or acknowledgement would have gone out ahead of it.
    await bus.request(Gated, (g) => g.echo(1n));
    expect(replied).toBe(false);

    await first.kill('SIGKILL');
    const second = await app.start('worker', GATED);
    await logged(second, { callId: id, event: 'gate_reached', gate: 'close' });
    openGate(app, 'close');
    await logged(second, { callId: id, event: 'gate_passed', gate: 'close' });
    expect(await bus.request(Gated, (g) => g.closeSlowly())).toBe('closed');
  });

  test("commits or rolls back the example's transaction, and lets running calls finish on SIGTERM", async () => {
    const app = await deployment(site);
    const worker = await app.start('worker', GATED);
    const gated = (await app.connect()).client(Gated);
    const outcomes = Promise.allSettled([gated.write('kept'), gated.write('dropped', true)]);
    await worker.waitUntil(() => logs(worker, { event: 'gate_reached', gate: 'method' }).length === 2);
    expect([app.files('staging').length, app.files('rows')]).toEqual([2, []]);

    const exited = worker.kill('SIGTERM');
    await logged(worker, { event: 'process_stopping' });
    openGate(app, 'method');
    expect(await outcomes).toMatchObject([{ value: 'kept' }, { reason: { code: 'target_failed' } }]);
    expect((await exited).code).toBe(0);
    expect([app.files('staging'), app.files('rows')]).toEqual([[], ['kept.json']]);
  });
});

test('a call that outlasts --grace is rolled back and runs again; a second signal ends the process', async () => {
  const app = await deployment(embeddedSite);
  const { id } = await (await app.connect()).send(Gated, (g) => g.write('slow'));
  const first = await app.start('worker', GATED, '--grace', '50ms');
  await logged(first, { callId: id, event: 'gate_reached', gate: 'method' });
  expect((await first.kill('SIGTERM')).code).toBe(0);
  expect([app.files('staging'), app.files('rows')]).toEqual([[], []]);

  const second = await app.start('worker', GATED, '--grace', '1h');
  await logged(second, { callId: id, event: 'gate_reached', gate: 'method' });
  void second.kill('SIGTERM');
  await logged(second, { event: 'process_stopping' });
  expect((await second.kill('SIGTERM')).code).toBe(143);
});

test('SIGTERM answers an HTTP request that still waits', async () => {
  const app = await deployment(embeddedSite);
  const dev = await app.start('dev', GATED, '--port', '0');
  const response = fetch(`${dev.url}/v1/services/cli.Gated/write`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', prefer: 'wait=50' },
    body: '["late"]',
  });
  await logged(dev, { event: 'gate_reached', gate: 'method' });
  const exited = dev.kill('SIGTERM');
  expect((await response).status).toBe(202);
  openGate(app, 'method');
  expect((await exited).code).toBe(0);
  expect(app.files('rows')).toEqual(['late.json']);
});

describeRabbit('a worker whose broker is away', (site) => {
  test('serves health while it waits, can be stopped, and gets ready when the broker is there', async () => {
    const app = await deployment(site);
    const proxy = await tcpProxy(app.broker);
    proxy.refuse();
    const start = async () => {
      const port = await freePort();
      const child = app.spawn(['worker', GATED, '--broker', proxy.url, '--port', String(port)]);
      const status = async (path) => (await fetch(`http://127.0.0.1:${port}${path}`)).status;
      await child.waitUntil(async () => (await status('/healthz')) === 200);
      return { child, status };
    };
    const [impatient, patient] = await Promise.all([start(), start()]);
    expect(await patient.status('/readyz')).toBe(503);
    expect(await patient.status('/v1/services')).toBe(404);
    expect((await impatient.child.stop()).code).toBe(0);

    proxy.restore();
    await logged(patient.child, { event: 'process_ready' });
    expect(await patient.status('/readyz')).toBe(200);
  });
});
