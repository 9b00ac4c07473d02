import amqp from 'amqplib';
import { connect, contract, defineApp, method, param, startWorker, subscribe, t } from '../dist/index.js';
import { logger } from './rounds.js';

export const SUBSCRIBERS = ['a', 'b', 'c'];
const PREFETCH = 500;
const TEXT = 'x'.repeat(200);

export const News = contract('bench.News', {
  happened: method({ params: [param('n', t.Integer()), param('text', t.String())] }),
});

const callbus = {
  async listen(place, happened) {
    const services = SUBSCRIBERS.map((name) =>
      subscribe(name, News, { happened }, { concurrency: PREFETCH, prefetch: PREFETCH }),
    );
    const worker = await startWorker(defineApp({ services }), { ...place, logger });
    return () => worker.stop();
  },
  async connect(place) {
    const bus = await connect({ ...place, logger });
    return { publish: (n) => bus.publish(News, (news) => news.happened(n, TEXT)), close: () => bus.close() };
  },
};

/** Persistent messages, confirms, noDelay and an ack for each, on the very exchange and queues that callbus declares. */
const amqplib = {
  async listen(place, happened) {
    await callbus.listen(place, happened).then((stop) => stop());
    const connection = await amqp.connect(place.broker, { noDelay: true });
    for (const name of SUBSCRIBERS) {
      const channel = await connection.createChannel();
      await channel.prefetch(PREFETCH);
      await channel.consume(`${place.namespace}.${News.name}@${name}`, (message) => {
        happened(...JSON.parse(message.content.toString()).args);
        channel.ack(message);
      });
    }
    return () => connection.close();
  },
  async connect(place) {
    const connection = await amqp.connect(place.broker, { noDelay: true });
    const channel = await connection.createConfirmChannel();
    const publish = (n) =>
      new Promise((resolve, reject) => {
        const body = Buffer.from(JSON.stringify({ args: [n, TEXT] }));
        channel.publish(`${place.namespace}:events`, News.name, body, { persistent: true }, (error) =>
          error ? reject(error) : resolve(),
        );
      });
    return { publish, close: () => connection.close() };
  },
};

export const PEERS = { amqplib, callbus };
