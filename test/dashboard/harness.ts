import { connect, defineApp, startWorker } from 'callbus';
import { callbusHttp } from 'callbus/http';
import { fastify } from 'fastify';
import { onTestFinished } from 'vitest';
import { openPage } from '../support/browser.js';
import { collectingLogger, waitFor } from '../support/index.js';
import { appFor, Pay, Ship } from './app.js';

export const PHONE = { viewport: { width: 360, height: 740 } };

/** A worker, the endpoint under a prefix, and a page that has yet to open it. */
export async function dashboard({ place = { broker: ':memory:' }, tokens = [], browser = {}, contracts = [] } = {}) {
  const { logger, lines } = collectingLogger();
  const bus = await connect({ ...place, logger });
  onTestFinished(() => bus.close());
  const world = { currencies: ['EUR'], charged: [], broken: true };
  const worker = await startWorker(appFor(world, { schedules: place.broker === ':memory:' }), { bus, logger });
  onTestFinished(() => worker.stop());
  const server = fastify({ forceCloseConnections: true });
  onTestFinished(() => server.close());
  await server.register(callbusHttp, { bus, contracts: [Pay, Ship, ...contracts], tokens, prefix: '/bus' });
  const url = `${await server.listen({ host: '127.0.0.1', port: 0 })}/bus`;
  const { page, problems } = await openPage(browser);
  page.setDefaultTimeout(20_000);
  return {
    ...{ bus, world, lines, server, url, page, problems },
    /** Starts another worker. */
    async work(...services) {
      const other = await startWorker(defineApp({ services }), { bus, logger });
      onTestFinished(() => other.stop());
      return other;
    },
    open: (hash = '') => page.goto(`${url}/ui#/${hash}`),
    sees: (text, within = page) => within.getByText(text).first().waitFor(),
    press: (name, within = page) => within.getByRole('button', { name, exact: true }).press('Enter'),
    follow: (name) => page.getByRole('link', { name }).first().press('Enter'),
    parked: (count) => waitFor(async () => (await bus.dead.count()) === count),
  };
}
