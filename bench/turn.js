import { once } from 'node:events';
import { deleteNamespace, freshNamespace } from '../test/support/namespaces.js';
import { Child } from '../test/support/processes.js';
import { INTERFACE } from './workload.js';

/**
 * One peer's turn at one measure, with new processes and a new queue. The clock starts after a warm-up of a quarter as
 * many calls, and stops when the producer has every confirm or reply and the consumer has run every call.
 */
export async function takeTurn(broker, peer, { verb, inFlight, calls }) {
  const place = { broker, namespace: freshNamespace('bench') };
  const warmUp = Math.ceil(calls / 4);
  const total = warmUp + calls;
  const consumer = startSide(peer);
  const producer = startSide(peer);
  const makeCalls = (from, to) =>
    Promise.all([producer.ask('produce', { verb, inFlight, from, to }), consumer.ask('awaitRuns', { to })]);

  try {
    await consumer.ask('startConsumer', { place, total });
    await producer.ask('startProducer', { place });
    await makeCalls(0, warmUp);
    const start = performance.now();
    const [latencies] = await makeCalls(warmUp, total);
    const seconds = (performance.now() - start) / 1000;

    await producer.ask('close');
    const wrong = await consumer.ask('close');
    if (wrong !== 0) throw new Error(`${peer}: ${wrong} of ${total} calls did not run exactly once.`);
    return { calls, seconds, ...latencies };
  } finally {
    await Promise.all([producer.kill(), consumer.kill()]);
    await deleteNamespace(broker, place.namespace, [INTERFACE]);
  }
}

function startSide(peer) {
  const child = new Child(process.execPath, ['bench/side.js', peer], { stdio: ['ignore', 'pipe', 'pipe', 'ipc'] });
  return {
    kill: () => child.kill(),
    async ask(command, options) {
      // If the child is gone the send fails, and its output says why.
      child.process.send({ command, ...options }, () => {});
      const answer = await Promise.race([once(child.process, 'message'), child.exited]);
      if (!child.running) throw new Error(`${peer} failed in ${command}:\n${child.output}`);
      return answer[0].value;
    },
  };
}
