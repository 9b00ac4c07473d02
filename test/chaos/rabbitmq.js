import { setTimeout as sleep } from 'node:timers/promises';
import amqp from 'amqplib';
import { defineApp, implement, startWorker } from 'callbus';
import { pino } from 'pino';
import { deleteNamespace, freshNamespace } from '../support/namespaces.js';
import { startRabbitCluster } from '../support/rabbit-node.js';
import { startProxy } from '../support/tcp-proxy.js';
import { waitFor } from '../support/wait.js';
import { cut, halfOpen, kill, outage } from './faults.js';
import { Chaos, LONGEST_DELAY } from './workload.js';

/**
 * The site of the `rabbitmq` scenario: a private cluster of three, with callbus's default timeouts. Given a `broker`,
 * it uses that instead, kills no node, and shortens the timeouts so that the run can be brief.
 */
export async function openRabbit({ broker, defer }) {
  const namespace = freshNamespace('chaos');
  const queue = `${namespace}.${Chaos.name}`;
  const cluster = broker ? undefined : await startRabbitCluster();
  const direct = { broker: broker ?? cluster.url, namespace };
  defer(() => (cluster ? cluster.close() : deleteNamespace(broker, namespace, [Chaos.name])));
  if (cluster) await ageQueues(direct);

  const proxies = [];
  defer(() => Promise.all(proxies.map((proxy) => proxy.close())));
  for (const url of direct.broker.split(',')) proxies.push(await startProxy(url));
  const urls = proxies.map(({ url }) => (cluster ? url : Object.assign(new URL(url), { search: 'heartbeat=1' }).href));
  const sendTimeout = cluster ? 10_000 : 1000;
  const brief = [kill('worker'), kill('producer'), cut(proxies)];
  const long = [halfOpen(proxies), outage(proxies, sendTimeout + 500)];

  return {
    direct,
    connectionFor(number) {
      const rotated = urls.map((_, index) => urls[(number + index) % urls.length]);
      return { broker: rotated.join(','), namespace, sendTimeout };
    },
    tracks: cluster
      ? [
          { faults: [...Array(5).fill(brief).flat(), ...long], rounds: 2 },
          { faults: ['leader', 'follower'].map((role) => killNode(cluster, queue, role)), rounds: 2 },
        ]
      : [{ faults: [...brief, ...long], rounds: 1 }],
    removeOne: () => removeOne(direct.broker, queue),
  };
}

/**
 * RabbitMQ 3.10 can lose a quorum queue whose node is killed within about 3 s of its creation. So every queue and
 * ladder level is made first, and has carried a call, before anything is killed.
 */
async function ageQueues(connection) {
  let ran = false;
  const services = [implement(Chaos, { run: () => void (ran = true) })];
  const logger = pino({ level: 'silent' });
  const worker = await startWorker(defineApp({ services }), { ...connection, logger });
  try {
    await worker.bus.send(Chaos, (target) => target.run(0), { delay: 3 * LONGEST_DELAY });
    await waitFor(() => ran, { timeout: 60_000, what: 'a call to come through the new ladder' });
  } finally {
    await worker.stop();
  }
}

/** SIGKILL for the node that has this role in the queue. The track waits until it is back, so a majority stays. */
function killNode({ nodes }, queue, role) {
  const membership = () =>
    waitFor(
      async () => {
        const listing = await nodes[0].ctl('list_queues', 'name', 'leader', 'online', '--formatter', 'json');
        const queues = JSON.parse(listing);
        return queues.every(({ online }) => online.length === nodes.length) && queues.find((q) => q.name === queue);
      },
      { timeout: 90_000, interval: 1000, what: 'every queue to have all its members' },
    );
  return {
    name: `${role} node killed`,
    async strike({ choices, flowing }) {
      const { leader } = await membership();
      const victim = choices.pick(nodes.filter(({ name }) => (name === leader) === (role === 'leader')));
      if (!(await flowing())) return false;
      await victim.kill();
      await sleep(choices.between(1000, 4000));
      await victim.start();
      return true;
    },
  };
}

async function removeOne(broker, queue) {
  const connection = await amqp.connect(broker.split(',')[0]);
  try {
    const amqpChannel = await connection.createChannel();
    const message = await waitFor(() => amqpChannel.get(queue), { what: 'a message to remove' });
    amqpChannel.ack(message);
    await amqpChannel.close();
    return JSON.parse(message.content).id;
  } finally {
    await connection.close();
  }
}
