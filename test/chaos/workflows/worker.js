import { defineApp, implement, permanent, postgresTransaction, startWorker } from 'callbus';
import pg from 'pg';
import { Acts, Effects, Flows, interpret, programOf } from './programs.js';

/* A worker process. With `diesAt` it kills itself at that point, counting those before and after each effect and run. */

const { place, database, diesAt = Infinity } = JSON.parse(process.argv[2]);
const pool = database && new pg.Pool({ connectionString: database, max: 8 }).on('error', () => undefined);
const transaction = pool && postgresTransaction(pool);

let points = 0;
function point() {
  if (++points >= diesAt) process.kill(process.pid, 'SIGKILL');
}

async function note(scope, workflow, name, kind) {
  point();
  if (!pool) scope.send(Effects, (effects) => effects.note(workflow, name, kind));
  else
    await (
      await scope.use(transaction)
    ).query('insert into effects (workflow, name, kind) values ($1, $2, $3)', [workflow, name, kind]);
  setImmediate(point);
}

// An outage of the database must not fail a workflow, whose expected end would then be another.
const retry = { attempts: 1000, delay: 50, maxDelay: 1000 };
const flows = (scope) => ({
  run: (seed) => (setImmediate(point), interpret(programOf(seed, scope.call.id), scope, note)),
});
const acts = (scope) => ({
  act: (workflow, name) => note(scope, workflow, name, 'act').then(() => name),
  undo: (workflow, name) => note(scope, workflow, name, 'undo'),
  refuse() {
    throw permanent(new Error('refused'));
  },
});
const services = [implement(Flows, flows, { retry }), implement(Acts, acts, { retry })];
await startWorker(defineApp({ services }), place);
