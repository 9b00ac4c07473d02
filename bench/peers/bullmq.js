// BullMQ with a high concurrency, and with finished jobs removed. Whether a job is synced to disk is up to its Redis.
import { Queue, QueueEvents, Worker } from 'bullmq';

export async function startWorker({ redis, namespace }, { concurrency }, run) {
  const options = { connection: redis, concurrency, removeOnComplete: { count: 0 } };
  const worker = new Worker(namespace, async ({ data }) => run(...data), options);
  await worker.waitUntilReady();
  return { close: () => worker.close() };
}

export async function startProducer({ redis, namespace }, { verb }) {
  const queue = new Queue(namespace, { connection: redis });
  const send = (...args) => queue.add('run', args);
  await queue.waitUntilReady();
  if (verb === 'send') return { send, close: () => queue.close() };

  // One listener for all requests spares each the round trip that waitUntilFinished makes.
  const waiting = new Map();
  const events = new QueueEvents(namespace, { connection: redis, lastEventId: '0' });
  events.on('completed', ({ jobId, returnvalue }) => {
    waiting.get(jobId)(returnvalue);
    waiting.delete(jobId);
  });
  await events.waitUntilReady();
  const request = (sequence, text) =>
    new Promise((resolve, reject) => {
      const jobId = `r${sequence}`;
      waiting.set(jobId, resolve);
      queue.add('run', [sequence, text], { jobId }).catch(reject);
    });
  return { request, close: () => Promise.all([queue.close(), events.close()]) };
}
