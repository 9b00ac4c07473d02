import { join } from 'node:path';
import { connect, defineApp, implement, startWorker } from 'callbus';
import { expect, onTestFinished, test, vi } from 'vitest';
import { collectingLogger, embeddedSite } from '../support/index.js';
import { Gated } from './apps/gated-contract.js';
import { deployment, GATED } from './harness.js';

test('a call is sent once, followed and cancelled, in the ledger that --store names', async () => {
  const app = await deployment(embeddedSite);
  const store = `file:${join(app.data, 'ledger.db')}`;
  const run = (line) => app.run([...line.split(' '), '--store', store]);
  const options = { broker: app.broker, namespace: app.namespace, store, logger: collectingLogger().logger };
  const bus = await connect(options);
  onTestFinished(() => bus.close());
  const first = await bus.send(Gated, (g) => g.closeSlowly(), { idempotencyKey: 'once', key: 'k' });
  const late = await bus.send(Gated, (g) => g.closeSlowly(), { delay: '1h' });

  const waiting = run(`status ${first.id} --wait --json`);
  expect(await run(`cancel ${late.id}`)).toMatchObject({ code: 0, stdout: `Cancelled ${late.id}.\n` });
  const services = [implement(Gated, () => ({ closeSlowly: () => 'closed' }))];
  const worker = await startWorker(defineApp({ services }), options);
  onTestFinished(() => worker.stop());
  const { code, stdout } = await waiting;
  expect([code, JSON.parse(stdout)]).toMatchObject([0, { id: first.id, status: 'succeeded', result: 'closed' }]);

  const [repeat, tooLate, cancelled] = await Promise.all([
    run('send cli.Gated.closeSlowly --idempotency-key once --key k --json'),
    run(`cancel ${first.id}`),
    run(`status ${late.id} --wait`),
  ]);
  expect(JSON.parse(repeat.stdout)).toEqual({ id: first.id, status: 'succeeded' });
  expect(tooLate).toMatchObject({ code: 1, stderr: expect.stringMatching(/conflict.*too late.*succeeded/) });
  expect(cancelled).toMatchObject({ code: 1, stdout: expect.stringMatching(/^Status +cancelled$/m) });
});

test('a worker prunes by --retention', async () => {
  const app = await deployment(embeddedSite);
  const bus = await app.connect();
  const call = await bus.send(Gated, (g) => g.echo(1n));
  await app.start('worker', GATED, '--retention', '1ms');
  await vi.waitFor(() => expect(call.status()).rejects.toMatchObject({ code: 'not_found' }), { timeout: 20_000 });
});
