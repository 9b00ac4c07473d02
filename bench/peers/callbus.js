// The built package as a user would run it: validation at both ends, and default logging.
import { connect, contract, defineApp, implement, method, param, startWorker as start, t } from '../../dist/index.js';
import { INTERFACE } from '../workload.js';

/** `run`, the last of so many methods. Each has a schema of its own. */
function contractOf({ methods, pack = false }, name = INTERFACE) {
  const others = Array.from({ length: methods - 1 }, (_, n) => [
    `other${n}`,
    method({ params: [param('item', t.Object({ [`field${n}`]: t.String() }))], returns: t.Integer() }),
  ]);
  const params = [param('sequence', t.Integer()), param('text', t.String())];
  return contract(name, { ...Object.fromEntries(others), run: method({ params, returns: t.Integer(), pack }) });
}

/** With no broker in the place, its PostgreSQL is the whole bus. */
const optionsOf = (place) => ({ broker: place.store, ...place });

export async function startWorker(place, job, run) {
  const Work = contractOf(job);
  const target = Object.fromEntries(Object.keys(Work.methods).map((name) => [name, run]));
  // A worker that waits keeps its default prefetch. The others hold as many calls as the peers do.
  const options = { concurrency: job.concurrency, ...(!job.wait && { prefetch: job.concurrency }) };
  const others = Array.from({ length: (job.services ?? 1) - 1 }, (_, n) => contractOf(job, `${INTERFACE}${n}`));
  const services = [Work, ...others].map((one) => implement(one, target, options));
  const worker = await start(defineApp({ services }), optionsOf(place));
  return { close: () => worker.stop() };
}

export async function startProducer(place, job) {
  const [Work, bus] = [contractOf(job), await connect(optionsOf(place))];
  const options = job.delay && { delay: job.delay };
  const client = bus.client(Work);
  return {
    send: (sequence, text) => bus.send(Work, (work) => work.run(sequence, text), options),
    request: (sequence, text) => client.run(sequence, text),
    close: () => bus.close(),
  };
}

/** With its door checks, its rate limit and its metrics. */
export async function startEndpoint(place, job) {
  const [{ fastify }, { callbusHttp }] = [await import('fastify'), await import('../../dist/http/index.js')];
  const bus = await connect(place);
  const app = fastify().register(callbusHttp, { bus, contracts: [contractOf(job)] });
  const url = await app.listen({ host: '127.0.0.1', port: 0 });
  return { url, close: () => app.close().then(() => bus.close()) };
}
