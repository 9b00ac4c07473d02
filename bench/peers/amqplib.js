// The least that does the job safely: a quorum queue, persistent messages, confirms, noDelay, and an ack for each call.
import amqp from 'amqplib';
import { INTERFACE } from '../workload.js';

const REPLY_QUEUE = 'amq.rabbitmq.reply-to';

const encode = (value) => Buffer.from(JSON.stringify(value));
const decode = (message) => JSON.parse(message.content.toString());

async function open({ broker, namespace }, createChannel) {
  const connection = await amqp.connect(broker, { noDelay: true });
  const amqpChannel = await createChannel(connection);
  const queue = `${namespace}.${INTERFACE}`;
  await amqpChannel.assertQueue(queue, { durable: true, arguments: { 'x-queue-type': 'quorum' } });
  return { amqpChannel, queue, close: () => connection.close() };
}

export async function startWorker(place, { concurrency }, run) {
  const { amqpChannel, queue, close } = await open(place, (connection) => connection.createChannel());
  await amqpChannel.prefetch(concurrency);
  await amqpChannel.consume(queue, (message) => {
    const result = run(...decode(message).args);
    const { replyTo, correlationId } = message.properties;
    if (replyTo) amqpChannel.sendToQueue(replyTo, encode({ result }), { correlationId });
    amqpChannel.ack(message);
  });
  return { close };
}

export async function startProducer(place) {
  const { amqpChannel, queue, close } = await open(place, (connection) => connection.createConfirmChannel());
  const waiting = new Map();
  let requests = 0;

  const onReply = (message) => {
    const { correlationId } = message.properties;
    waiting.get(correlationId)?.(decode(message).result);
    waiting.delete(correlationId);
  };
  await amqpChannel.consume(REPLY_QUEUE, onReply, { noAck: true });

  const send = (...args) =>
    new Promise((resolve, reject) => {
      amqpChannel.sendToQueue(queue, encode({ args }), { persistent: true }, (error) =>
        error ? reject(error) : resolve(),
      );
    });

  const request = (...args) =>
    new Promise((resolve, reject) => {
      const correlationId = String(requests++);
      waiting.set(correlationId, resolve);
      const properties = { persistent: true, replyTo: REPLY_QUEUE, correlationId };
      amqpChannel.sendToQueue(queue, encode({ args }), properties, (error) => error && reject(error));
    });

  return { send, request, close };
}

/** Bare Fastify in front of the producer: no schema, no hook and no log. */
export async function startEndpoint(place) {
  const [{ fastify }, producer] = [await import('fastify'), await startProducer(place)];
  const app = fastify().post(`/v1/services/${INTERFACE}/run`, async (request, reply) => {
    await producer.send(...request.body);
    return reply.code(202).send({ status: 'queued' });
  });
  const url = await app.listen({ host: '127.0.0.1', port: 0 });
  return { url, close: () => app.close().then(producer.close) };
}
