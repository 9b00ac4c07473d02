import { setTimeout as sleep } from 'node:timers/promises';
import { deleteNamespace, freshNamespace } from '../support/namespaces.js';
import { query, startPostgres } from '../support/postgres-server.js';
import { startRabbit } from '../support/rabbit-node.js';
import { startProxy } from '../support/tcp-proxy.js';
import { waitFor } from '../support/wait.js';
import { cut, kill } from './faults.js';
import { Chaos } from './workload.js';

/**
 * The site of the `ledger` scenario: a private RabbitMQ node and a private PostgreSQL, with callbus's default timeouts.
 * Given a `broker`, it uses that instead, and shortens the timeouts so that the run can be brief.
 */
export async function openLedger({ broker, defer }) {
  const namespace = freshNamespace('chaos');
  // A commit still waits until the kernel has it, and the kernel outlives SIGKILL.
  const postgres = await startPostgres({ config: { fsync: 'off', max_connections: 100 } });
  defer(() => postgres.close());
  const node = broker ? undefined : await startRabbit();
  defer(() => (node ? node.close() : deleteNamespace(broker, namespace, [Chaos.name])));
  const direct = { broker: broker ?? node.url, store: postgres.url, namespace };
  await query(direct.store, 'create table effects (place bigserial, id text, outcome text, child text)');

  const toBroker = await startProxy(direct.broker.split(',')[0]);
  defer(() => toBroker.close());
  const toStore = await startProxy(direct.store);
  defer(() => toStore.close());
  const sendTimeout = node ? 10_000 : 1000;
  const brief = [kill('worker'), kill('producer'), cut([toBroker]), cut([toStore], 'database connections cut')];
  const long = killPostgres(postgres, sendTimeout + 500);

  return {
    direct,
    transactional: true,
    // A proxy adds to the cost of every statement, so only every other process has one before the database.
    connectionFor: (n) => ({ broker: toBroker.url, store: n % 2 ? toStore.url : direct.store, namespace, sendTimeout }),
    tracks: node
      ? [{ faults: [...Array(3).fill([...brief, killPostgres(postgres, 0)]), long].flat(), rounds: 2 }]
      : [{ faults: [...brief, long], rounds: 1 }],
    removeOne: () => removeOne(direct.store),
    async readTables() {
      // In this order, a call that ends meanwhile is seen twice rather than never.
      const unfinished = await query(direct.store, 'select id from callbus_calls where ended_at is null');
      const effects = await query(direct.store, 'select id, outcome, child from effects order by place');
      return { unfinished: unfinished.map(({ id }) => id), effects };
    },
  };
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
