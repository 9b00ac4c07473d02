import { setTimeout as sleep } from 'node:timers/promises';
import { Command, Option } from 'commander';
import { startPostgres } from '../../support/postgres-server.js';
import { startRabbit } from '../../support/rabbit-node.js';
import { dice } from '../random.js';
import { runWorkflows } from './run.js';

const options = new Command('npm run chaos:workflows --')
  .description('Runs random workflows while workers and servers are killed, and checks how each has ended.')
  .addOption(
    new Option('--broker <kind>', 'where the queues are').choices(['rabbitmq', 'postgres']).default('rabbitmq'),
  )
  .option('--seed <number>', 'chooses the workflows and the faults', Number, 1)
  .option('--workflows <count>', 'how many are run', Number, 10_000)
  .option('--rate <count>', 'how many are sent each second', Number, 100)
  .parse()
  .opts();

const servers = { PostgreSQL: await startPostgres() };
if (options.broker === 'rabbitmq') servers.RabbitMQ = await startRabbit();
const place = servers.RabbitMQ
  ? { broker: servers.RabbitMQ.url, store: servers.PostgreSQL.url }
  : { broker: servers.PostgreSQL.url };
const [die, killed] = [dice(options.seed, 'servers'), {}];

async function strike(goesOn) {
  for (const [name, server] of Object.entries(servers)) {
    await sleep(die.between(10_000, 25_000));
    if (!goesOn()) return;
    await server.kill();
    killed[`${name} killed`] = (killed[`${name} killed`] ?? 0) + 1;
    await server.start();
  }
}

try {
  const { seed, workflows: count, rate } = options;
  const began = Date.now();
  const { faults, figures } = await runWorkflows({
    place,
    seed,
    count,
    rate,
    workers: 2,
    points: [2000, 12_000],
    strike,
  });
  console.table({ ...figures, ...killed, faults: faults.length, seconds: Math.round((Date.now() - began) / 1000) });
  if (Object.keys(killed).length < Object.keys(servers).length)
    faults.push('the run was over before each server had been killed');
  for (const fault of faults.slice(0, 50)) console.log(`FAILED: ${fault}`);
  if (faults.length + figures.stuck > 0) process.exitCode = 1;
  else console.log('PASSED');
} finally {
  await Promise.all(Object.values(servers).map((server) => server.close()));
}
