// Serves calls until SIGTERM, and journals each attempt.
import { setTimeout as sleep } from 'node:timers/promises';
import { currentCall, defineApp, implement, permanent, postgresTransaction, startWorker } from 'callbus';
import { openJournal } from './journal.js';
import { Chaos, Effects, hasChild, RETRY } from './workload.js';

/** With six for each process's ledger, the fleet stays well within PostgreSQL's default of 100 connections. */
const CONNECTIONS = 16;

const { name, folder, seed, connection, transactional } = JSON.parse(process.argv[2]);
const record = openJournal(folder, name);

/** Does the work of an attempt, and then fails it if that is its lot. */
async function attemptWith(failures, work) {
  const { id, attempt } = currentCall();
  const began = Date.now();
  const outcome = attempt > failures ? 'succeeded' : attempt < RETRY.attempts ? 'failed' : 'exhausted';
  await work(id, outcome);
  record({ event: 'ran', id, began, outcome });
  if (outcome === 'succeeded') return;
  const error = new Error('It fails on purpose.');
  throw transactional && outcome === 'exhausted' ? permanent(error) : error;
}

function plainService() {
  // The pause is so that a kill finds calls half done.
  const run = (failures) => attemptWith(failures, () => sleep(5));
  return implement(Chaos, { run }, { concurrency: 200, retry: RETRY });
}

/** An attempt that is about to fail also writes and sends, and none of that may last. */
async function transactionalService() {
  const { default: pg } = await import('pg');
  const pool = new pg.Pool({
    connectionString: connection.store ?? connection.broker,
    max: CONNECTIONS,
    allowExitOnIdle: true,
  });
  // The pool drops an idle connection that has broken, and tells of it.
  pool.on('error', () => {});
  const transaction = postgresTransaction(pool);
  const text = 'insert into effects (id, outcome, child) values ($1, $2, $3)';

  async function open(scope) {
    const client = await scope.use(transaction);
    const insert = (...values) => client.query({ name: 'effect', text, values });
    async function work(id, outcome) {
      const child = hasChild(seed, id) ? `${id}/child` : null;
      await insert(id, outcome, child);
      // The child gets a new call id each time, or the ledger would hide one that was sent twice.
      if (child) scope.send(Effects, (target) => target.follow(child));
    }
    return {
      run: (failures) => attemptWith(failures, work),
      follow: async (id) => void (await insert(id, 'child', null)),
    };
  }
  // A database that is away costs attempts too.
  return implement(Effects, open, { concurrency: CONNECTIONS, retry: { ...RETRY, attempts: 100, maxDelay: 1000 } });
}

const services = [transactional ? await transactionalService() : plainService()];
const worker = await startWorker(defineApp({ services }), connection);
process.on('SIGTERM', () => void worker.stop());
