import amqp from 'amqplib';
import { Command } from 'commander';
import { connect, contract, defineApp, method, param, startWorker, subscribe, t } from '../dist/index.js';
import { deleteNamespace, freshNamespace } from '../test/support/namespaces.js';
import { startRabbit } from '../test/support/rabbit-node.js';
import { inFlight, logger, medians, rateOf, ratio } from './one-process.js';

const SUBSCRIBERS = ['a', 'b', 'c'];
const IN_FLIGHT = 500;
const PREFETCH = 500;
const TEXT = 'x'.repeat(200);

const options = new Command('npm run bench:events --')
  .description('Compares events for three subscribers on RabbitMQ with plain amqplib on the same topology.')
  .option('--events <count>', 'events in each round', Number, 10_000)
  .option('--rounds <count>', 'rounds of each side', Number, 5)
  .parse()
  .opts();

const News = contract('bench.News', {
  happened: method({ params: [param('n', t.Integer()), param('text', t.String())] }),
});
const app = (happened) =>
  defineApp({
    services: SUBSCRIBERS.map((name) =>
      subscribe(name, News, { happened }, { concurrency: PREFETCH, prefetch: PREFETCH }),
    ),
  });

async function callbus(place, onEvent) {
  const [worker, bus] = [await startWorker(app(onEvent), { ...place, logger }), await connect({ ...place, logger })];
  return {
    publish: (n) => bus.publish(News, (news) => news.happened(n, TEXT)),
    close: () => Promise.all([worker.stop(), bus.close()]),
  };
}

/** Persistent messages, confirms, noDelay and an ack for each, on the very exchange and queues that callbus declares. */
async function amqplib(place, onEvent) {
  await (await startWorker(app(onEvent), { ...place, logger })).stop();
  const [publishing, consuming] = await Promise.all([1, 2].map(() => amqp.connect(place.broker, { noDelay: true })));
  for (const name of SUBSCRIBERS) {
    const channel = await consuming.createChannel();
    await channel.prefetch(PREFETCH);
    await channel.consume(`${place.namespace}.${News.name}@${name}`, (message) => {
      onEvent(...JSON.parse(message.content.toString()).args);
      channel.ack(message);
    });
  }
  const channel = await publishing.createConfirmChannel();
  const publish = (n) =>
    new Promise((resolve, reject) => {
      const body = Buffer.from(JSON.stringify({ args: [n, TEXT] }));
      channel.publish(`${place.namespace}:events`, News.name, body, { persistent: true }, (error) =>
        error ? reject(error) : resolve(),
      );
    });
  return { publish, close: () => Promise.all([publishing.close(), consuming.close()]) };
}

const node = await startRabbit();
/** Events a second, from the first publish until every subscriber has had the last. */
const side = (open) => async () => {
  const place = { broker: node.url, namespace: freshNamespace('bench') };
  let [heard, done] = [0];
  const ended = new Promise((resolve) => (done = resolve));
  const { publish, close } = await open(place, () => void (++heard === SUBSCRIBERS.length * options.events && done()));
  const rate = await rateOf(options.events, () => Promise.all([inFlight(options.events, IN_FLIGHT, publish), ended]));
  await close();
  await deleteNamespace(
    node.url,
    place.namespace,
    SUBSCRIBERS.map((name) => `${News.name}@${name}`),
  );
  return rate;
};
try {
  const rates = await medians(options.rounds, { amqplib: side(amqplib), callbus: side(callbus) });
  console.table({ 'three subscribers': { ...rates, ratio: ratio(rates.callbus, rates.amqplib) } });
} finally {
  await node.close();
}
