import { connect, contract, currentCall, defineApp, fault, implement, method, param, startWorker, t } from 'callbus';
import { expect, onTestFinished } from 'vitest';
import { startHttp } from '../../src/http/server.js';
import { Producer } from '../../src/client/producer.js';
import { ProducerBus } from '../../src/client/producer-bus.js';
import { collectingLogger } from '../support/index.js';

export const Declined = fault('Declined', t.Object({ reason: t.String() }));

export const Till = contract(
  'web.Till',
  {
    charge: method({
      params: [param('orderId', t.String()), param('cents', t.BigInt())],
      returns: t.Object({ orderId: t.String(), cents: t.BigInt() }),
      faults: [Declined],
    }),
    refund: method({ params: [param('orderId', t.String())], aliases: ['giveBack'] }),
    count: method({ params: [param('cents', t.Integer())], returns: t.Integer() }),
    maybe: method({ params: [param('n', t.Union([t.Number(), t.Null()]))], returns: t.String() }),
    whoami: method({ returns: t.String() }),
    explode: method({}),
  },
  { aliases: ['old.Till'] },
);

/** No worker serves it. */
export const Idle = contract('web.Idle', { nap: method({}) });

export const embedded = { fresh: async () => ({ broker: ':memory:', namespace: 'web' }) };

/** A bus as it is on RabbitMQ with no store: a transport, and no ledger. */
export async function withoutLedger() {
  const bus = await connect({ broker: ':memory:' });
  onTestFinished(() => bus.close());
  const { settings, transport } = ProducerBus.producerOf(bus);
  return new ProducerBus(new Producer(settings, transport));
}

/** A bus and an endpoint on a free port of loopback. `work()` starts a worker, whose charges go to `charged`. */
export async function serve(site, { bus: busOptions = {}, ...options } = {}) {
  const place = await site.fresh();
  const { logger, lines } = collectingLogger();
  const bus = await connect({ ...place, logger, ...busOptions });
  onTestFinished(() => bus.close());
  const defaults = { bus, contracts: [Till, Idle], tokens: [], host: '127.0.0.1', port: 0, logger, api: true };
  const server = await startHttp({ ...defaults, ...options });
  onTestFinished(() => server.close());

  const charged = [];
  const target = {
    charge(orderId, cents) {
      if (orderId === 'expired') throw new Declined({ reason: 'expired' });
      charged.push([orderId, cents]);
      return { orderId, cents };
    },
    refund() {},
    count: (cents) => cents,
    maybe: (n) => `${typeof n} ${n}`,
    whoami: () => currentCall().principal ?? 'nobody',
    explode() {
      throw new Error('The drawer is stuck.');
    },
  };
  async function work() {
    const app = defineApp({ services: [implement(Till, target, { concurrency: 1, retry: { attempts: 1 } })] });
    const worker = await startWorker(app, place.broker === ':memory:' ? { bus, logger } : { ...place, logger });
    onTestFinished(() => worker.stop());
  }
  return { bus, server, lines, charged, work, ...client(server.url) };
}

export function client(url) {
  async function ask(path, init) {
    const response = await fetch(url + path, init);
    const text = await response.text();
    return { status: response.status, headers: response.headers, text, json: JSON.parse(text) };
  }
  return {
    ask,
    /** For the other verbs. */
    send: (method, path, body, headers = {}) =>
      ask(path, {
        method,
        headers: { ...(body && { 'content-type': 'application/json' }), ...headers },
        body: body && JSON.stringify(body),
      }),
    get: (path, headers = {}) => ask(path, { headers }),
    /** Text and bytes are sent as they are. */
    post: (path, body, headers = {}) =>
      ask(path, {
        method: 'POST',
        headers: { 'content-type': 'application/json', ...headers },
        body: typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body),
      }),
  };
}

export const WAIT = { prefer: 'wait=30' };

export const charge = (orderId, cents = '1') => ({ interface: 'web.Till', method: 'charge', args: [orderId, cents] });

export function expectProblem(response, status, code, detail = '') {
  expect(response.json).toMatchObject({ status, code, detail: expect.stringContaining(detail) });
  expect(response.status).toBe(status);
  expect(response.headers.get('content-type')).toContain('application/problem+json');
}
