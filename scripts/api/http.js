import { contract, defineApp, implement, method } from 'callbus';
import { callbusHttp } from 'callbus/http';
import { createHarness } from 'callbus/testing';
import { fastify } from 'fastify';
import { code, table } from './markdown.js';

const Probe = contract('api.Probe', { ping: method() });

/** The routes and the metrics of a running endpoint. A route's access is found by asking it. */
export async function describeHttp() {
  const harness = await createHarness(defineApp({ services: [implement(Probe, { ping() {} })] }));
  const app = fastify();
  const routes = [];
  app.addHook('onRoute', ({ method, url }) => void (method !== 'HEAD' && routes.push({ method, url })));
  try {
    const tokens = [{ name: 'user', secret: 'user', scopes: ['*'] }];
    await app.register(callbusHttp, { bus: harness.bus, contracts: [Probe], tokens });
    const ask = (route, headers = { authorization: 'Bearer user' }) => app.inject({ ...route, headers });

    const rows = [];
    for (const route of routes.sort((a, b) => (`${a.url} ${a.method}` < `${b.url} ${b.method}` ? -1 : 1))) {
      const [stranger, user] = [await ask(route, {}), await ask(route)];
      const access = stranger.statusCode !== 401 ? 'anyone' : user.statusCode === 403 ? 'admin' : 'any token';
      rows.push([code(`${route.method} ${route.url}`), access]);
    }

    // A metric shows its labels only once it has a sample.
    await harness.bus.send(Probe, (probe) => probe.ping());
    await harness.drain();
    const { body } = await ask({ method: 'GET', url: '/metrics' });
    return [
      '## Routes',
      table(['route', 'who may use it where tokens are set'], rows),
      '## Metrics',
      table(['name', 'type', 'labels'], metricsIn(body)),
    ];
  } finally {
    await app.close();
    await harness.close();
  }
}

function metricsIn(text) {
  return [...text.matchAll(/^# TYPE (\w+) (\w+)$/gm)].sort().map(([, name, type]) => {
    const [, labels = ''] = new RegExp(`^${name}(?:_count)?\\{(.*)\\}`, 'm').exec(text) ?? [];
    return [code(name), type, [...labels.matchAll(/(\w+)="/g)].map(([, label]) => code(label)).join(', ')];
  });
}
