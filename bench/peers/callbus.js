// The built package as a user would run it: validation at both ends, and default logging.
import { connect, contract, defineApp, implement, method, param, startWorker, t } from 'callbus';
import { INTERFACE } from '../workload.js';

const Work = contract(INTERFACE, {
  run: method({ params: [param('sequence', t.Integer()), param('text', t.String())], returns: t.Integer() }),
});

export async function startConsumer(place, { concurrency, run }) {
  const app = defineApp({ services: [implement(Work, { run }, { concurrency })] });
  const worker = await startWorker(app, place);
  return { close: () => worker.stop() };
}

export async function startProducer(place) {
  const bus = await connect(place);
  const client = bus.client(Work);
  return {
    send: (sequence, text) => bus.send(Work, (work) => work.run(sequence, text)),
    request: (sequence, text) => client.run(sequence, text),
    close: () => bus.close(),
  };
}
