import { randomBytes } from 'node:crypto';
import amqp from 'amqplib';

const LADDER_LEVELS = 28;

/** A namespace that no other test or run uses. */
export function freshNamespace(prefix = 'test') {
  return `${prefix}-${randomBytes(6).toString('hex')}`;
}

/** Deletes what callbus declares for `interfaces` in a namespace. AMQP cannot list queues, so it goes by their names. */
export async function deleteNamespace(url, namespace, interfaces) {
  const ladder = Array.from({ length: LADDER_LEVELS }, (_, level) => `${namespace}:delay:${level}`);
  const lanes = interfaces.flatMap((name) => ['.', ':high:', ':suspect:'].map((lane) => namespace + lane + name));
  const queues = [...ladder, ...lanes, `${namespace}:dead`, `${namespace}:subscriptions`];
  const exchanges = [...ladder, namespace, `${namespace}:dead`, `${namespace}:due`, `${namespace}:events`];

  const connection = await amqp.connect(url.split(',')[0], { noDelay: true });
  try {
    const amqpChannel = await connection.createChannel();
    // The operation that failed rejects with the same error.
    for (const emitter of [connection, amqpChannel]) emitter.on('error', () => {});
    for (const queue of queues) await amqpChannel.deleteQueue(queue);
    for (const exchange of exchanges) await amqpChannel.deleteExchange(exchange);
  } finally {
    await connection.close();
  }
}
