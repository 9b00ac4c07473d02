// Serves calls until SIGTERM, and journals each attempt.
import { setTimeout as sleep } from 'node:timers/promises';
import { currentCall, defineApp, implement, startWorker } from 'callbus';
import { openJournal } from './journal.js';
import { Chaos, RETRY } from './workload.js';

const { name, folder, connection } = JSON.parse(process.argv[2]);
const record = openJournal(folder, name);

async function run(failures) {
  const { id, attempt } = currentCall();
  const began = Date.now();
  // So that a kill finds calls half done.
  await sleep(5);
  const outcome = attempt > failures ? 'succeeded' : attempt < RETRY.attempts ? 'failed' : 'exhausted';
  record({ event: 'ran', id, began, outcome });
  if (outcome !== 'succeeded') throw new Error('It fails on purpose.');
}

const services = [implement(Chaos, { run }, { concurrency: 200, retry: RETRY })];
const worker = await startWorker(defineApp({ services }), connection);
process.on('SIGTERM', () => void worker.stop());
