import { setTimeout as sleep } from 'node:timers/promises';
import { query, startPostgres } from '../support/postgres-server.js';
import { startProxy } from '../support/tcp-proxy.js';
import { waitFor } from '../support/wait.js';
import { cut } from './faults.js';

/** A private PostgreSQL with the effects table: its addresses, its faults, and the parts of a site that read it. */
export async function openDatabase(defer) {
  // A commit still waits until the kernel has it, and the kernel outlives SIGKILL.
  const postgres = await startPostgres({ config: { fsync: 'off', max_connections: 100 } });
  defer(() => postgres.close());
  const { url } = postgres;
  await query(url, 'create table effects (place bigserial, id text, outcome text, child text)');
  const proxy = await startProxy(url);
  defer(() => proxy.close());

  return {
    url,
    // A proxy adds to the cost of every statement, so only every other process has one before the database.
    urlFor: (n) => (n % 2 ? proxy.url : url),
    cut: cut([proxy], 'database connections cut'),
    kill: (downtime) => killPostgres(postgres, downtime),
    site: { transactional: true, removeOne: () => removeOne(url), readTables: () => readTables(url) },
  };
}

async function readTables(url) {
  // In this order, a call that ends meanwhile is seen twice rather than never.
  const unfinished = await query(url, 'select id from callbus_calls where ended_at is null');
  const effects = await query(url, 'select id, outcome, child from effects order by place');
  return { unfinished: unfinished.map(({ id }) => id), effects };
}

/** SIGKILL for the server and its backends, which would otherwise finish their commits in peace. */
function killPostgres(postgres, downtime) {
  return {
    name: 'PostgreSQL killed',
    async strike() {
      const backends = await query(postgres.url, 'select pid from pg_stat_activity where pid <> pg_backend_pid()');
      const gone = postgres.kill();
      const killed = backends.filter(({ pid }) => killIfAlive(pid));
      await gone;
      await sleep(downtime);
      await postgres.start();
      return killed.length > 0;
    },
  };
}

function killIfAlive(pid) {
  try {
    return process.kill(pid, 'SIGKILL');
  } catch (error) {
    if (error.code === 'ESRCH') return false;
    throw error;
  }
}

/** A call that awaits its key is in no queue, so its row is all there is of it. */
async function removeOne(store) {
  const remove =
    'delete from callbus_calls where turn = 2 and seq = (select min(seq) from callbus_calls where turn = 2)';
  return waitFor(async () => (await query(store, `${remove} returning id`))[0]?.id, { what: 'a call to remove' });
}
