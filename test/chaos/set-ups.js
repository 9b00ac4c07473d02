import { setTimeout as sleep } from 'node:timers/promises';
import { startPostgres } from '../support/postgres-server.js';
import { startRabbit } from '../support/rabbit-node.js';
import { dice } from './random.js';

export const SET_UPS = ['rabbitmq', 'ledger', 'postgres'];

/** Private servers for the runs of workflows and of events. `strike` kills and restarts each in turn, while `goesOn()`. */
export async function startSetUp(name, seed) {
  const servers = {
    ...(name !== 'rabbitmq' && { PostgreSQL: await startPostgres() }),
    ...(name !== 'postgres' && { RabbitMQ: await startRabbit() }),
  };
  const [die, killed] = [dice(seed, 'servers'), {}];
  return {
    place: {
      broker: (servers.RabbitMQ ?? servers.PostgreSQL).url,
      ...(name === 'ledger' && { store: servers.PostgreSQL.url }),
    },
    killed,
    hasStruckAll: () => Object.keys(killed).length === Object.keys(servers).length,
    async strike(goesOn) {
      for (const [kind, server] of Object.entries(servers)) {
        await sleep(die.between(10_000, 25_000));
        if (!goesOn()) return;
        await server.kill();
        await server.start();
        killed[`${kind} killed`] = (killed[`${kind} killed`] ?? 0) + 1;
      }
    },
    close: () => Promise.all(Object.values(servers).map((server) => server.close())),
  };
}
