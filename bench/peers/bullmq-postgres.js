// BullMQ on its PostgreSQL back end, with a high concurrency, and with finished jobs removed.
import { createPostgresBackend, runMigrations, withBackend } from 'bullmq';
import pg from 'pg';

const { Queue, Worker } = withBackend(createPostgresBackend);

export async function startWorker({ store, namespace }, { concurrency }, run) {
  const client = new pg.Client(store);
  await client.connect();
  await runMigrations(client).finally(() => client.end());
  const options = { connection: store, concurrency, removeOnComplete: { count: 0 } };
  const worker = new Worker(namespace, async ({ data }) => run(...data), options);
  await worker.waitUntilReady();
  return { close: () => worker.close() };
}

export async function startProducer({ store, namespace }) {
  const queue = new Queue(namespace, { connection: store });
  await queue.waitUntilReady();
  return { send: (...args) => queue.add('run', args), close: () => queue.close() };
}
