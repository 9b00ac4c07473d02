import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Command } from 'commander';
import { deleteNamespace, freshNamespace } from '../test/support/namespaces.js';
import { startRabbit } from '../test/support/rabbit-node.js';
import { News, PEERS, SUBSCRIBERS } from './event-peers.js';
import { inFlight, medians, rateOf, ratio } from './rounds.js';

const IN_FLIGHT = 500;

const options = new Command('npm run bench:events --')
  .description('Compares events for three subscribers on RabbitMQ with plain amqplib on the same topology.')
  .option('--events <count>', 'events in each round', Number, 20_000)
  .option('--rounds <count>', 'rounds of each side', Number, 7)
  .parse()
  .opts();

const node = await startRabbit();
const subscribers = fork(new URL('event-subscribers.js', import.meta.url), []);

/** Events a second, from the first publish until every subscriber has had the last. */
const side = (peer) => async () => {
  const place = { broker: node.url, namespace: freshNamespace('bench') };
  subscribers.send({ peer, place, total: SUBSCRIBERS.length * options.events });
  await once(subscribers, 'message');
  const { publish, close } = await PEERS[peer].connect(place);
  const said = (word) => new Promise((resolve) => subscribers.on('message', (one) => one === word && resolve()));
  const [heard, stopped] = [said('heard'), said('stopped')];
  const rate = await rateOf(options.events, () => Promise.all([inFlight(options.events, IN_FLIGHT, publish), heard]));
  await Promise.all([close(), stopped]);
  subscribers.removeAllListeners('message');
  await deleteNamespace(
    node.url,
    place.namespace,
    SUBSCRIBERS.map((name) => `${News.name}@${name}`),
  );
  return rate;
};

try {
  const rates = await medians(options.rounds, { amqplib: side('amqplib'), callbus: side('callbus') });
  console.table({ 'three subscribers': { ...rates, ratio: ratio(rates.callbus, rates.amqplib) } });
} finally {
  subscribers.kill();
  await node.close();
}
