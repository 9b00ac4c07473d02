import { AsyncLocalStorage } from 'node:async_hooks';
import { connect, defineApp, intercept, resource, schedule, startWorker } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { collectingLogger, describeEachBroker, describePostgres, tcpProxy, waitFor } from '../support/index.js';
import { failureOf } from './harness.js';
import { Jobs, jobs, names, send } from './jobs.js';
import { withPostgres } from './ledgers.js';

const tenant = new AsyncLocalStorage();
const tenantLogger = () => collectingLogger({ mixin: () => ({ tenant: tenant.getStore() }) });

async function shared(site, app, options = {}) {
  const { logger, lines } = tenantLogger();
  const bus = await connect({ ...(await site.fresh()), logger, ...options });
  onTestFinished(() => bus.close());
  const worker = await startWorker(defineApp(app), { bus });
  onTestFinished(() => worker.stop({ grace: 0 }));
  return { bus, lines };
}

describeEachBroker("the application's own async context", (site) => {
  test("reaches a sender's interceptors, and no method, resource, schedule or log line", async () => {
    const [leaked, senders] = [[], []];
    const note = () => void (tenant.getStore() && leaked.push(tenant.getStore()));
    const used = resource({ open: note, close: note });
    const { service, starts } = jobs(async (_name, call, scope) => {
      note();
      await scope.use(used);
      call.log.info('It runs.');
    });
    const sender = intercept('*', (call, next) => (senders.push([call.args[0], tenant.getStore()]), next()));
    const schedules = site.kind === 'embedded' ? [schedule('each', '* * * * * *', Jobs, (j) => j.run('tick'))] : [];
    const { bus, lines } = await shared(site, { services: [service], schedules }, { interceptors: [sender] });

    const tenants = names('t', 40);
    for (const name of tenants) await tenant.run(name, () => send(bus, name));
    await waitFor(() => new Set(starts.map(({ name }) => name)).size === 40 + schedules.length);
    await waitFor(() => lines.filter(({ callId }) => callId === 't39').length === 2);
    expect(leaked).toEqual([]);
    expect(lines.filter((line) => line.tenant)).toEqual([]);
    expect(senders.filter(([, seen]) => seen)).toEqual(tenants.map((name) => [name, name]));
  });

  test('is not passed from one call to the next by enterWith', async () => {
    const seen = [];
    const entering = (name) => {
      seen.push(tenant.getStore());
      tenant.enterWith(name);
    };
    const { bus } = await shared(site, { services: [jobs(entering, { concurrency: 2 }).service] });
    await Promise.all(names('t', 20).map((name) => send(bus, name)));
    await waitFor(() => seen.length === 20);
    expect(seen).toEqual(Array(20).fill(undefined));
  });
});

describePostgres('an outage that one sender meets first', () => {
  test("is not logged as that sender's", async () => {
    const place = await withPostgres().fresh();
    const proxy = await tcpProxy(place.store);
    const { logger, lines } = tenantLogger();
    const bus = await connect({ ...place, store: proxy.url, sendTimeout: 100, logger });
    onTestFinished(() => bus.close());
    await proxy.refuse();
    expect((await tenant.run('t1', () => failureOf(send(bus, 'a')))).code).toBe('unavailable');
    expect(lines.length).toBeGreaterThan(0);
    expect(lines.filter((line) => line.tenant)).toEqual([]);
  });
});
