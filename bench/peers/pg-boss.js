// pg-boss, fetching and completing in batches. Its `work` fetches at most twice a second, so a loop of `fetch` is faster.
import { setTimeout as sleep } from 'node:timers/promises';
import PgBoss from 'pg-boss';

const QUEUE = 'run';
const BATCH_SIZE = 2000;
const PAUSE_MS = 50;

const open = ({ store }) => new PgBoss({ connectionString: store, supervise: false, schedule: false }).start();

export async function startWorker(place, _job, run) {
  const boss = await open(place);
  await boss.createQueue(QUEUE);
  let closing = false;
  async function work() {
    while (!closing) {
      const jobs = await boss.fetch(QUEUE, { batchSize: BATCH_SIZE });
      for (const { data } of jobs) run(...data.args);
      const ids = jobs.map(({ id }) => id);
      if (ids.length > 0) await boss.complete(QUEUE, ids);
      if (ids.length < BATCH_SIZE) await sleep(PAUSE_MS);
    }
  }
  const working = work();
  return {
    async close() {
      closing = true;
      await working;
      await boss.stop({ graceful: false });
    },
  };
}

export async function startProducer(place) {
  const boss = await open(place);
  return { send: (...args) => boss.send(QUEUE, { args }), close: () => boss.stop({ graceful: false }) };
}
