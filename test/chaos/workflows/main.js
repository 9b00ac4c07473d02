import { Command, Option } from 'commander';
import { startSetUp } from '../set-ups.js';
import { runWorkflows } from './run.js';

const options = new Command('npm run chaos:workflows --')
  .description('Runs random workflows while workers and servers are killed, and checks how each has ended.')
  .addOption(new Option('--scenario <name>', 'the set-up').choices(['ledger', 'postgres']).default('ledger'))
  .option('--seed <number>', 'chooses the workflows and the faults', Number, 1)
  .option('--workflows <count>', 'how many are run', Number, 10_000)
  .option('--rate <count>', 'how many are sent each second', Number, 100)
  .parse()
  .opts();

const { seed, workflows: count, rate } = options;
const { place, killed, strike, hasStruckAll, close } = await startSetUp(options.scenario, seed);
try {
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
  if (!hasStruckAll()) faults.push('the run was over before each server had been killed');
  console.table({ ...figures, ...killed, faults: faults.length, seconds: Math.round((Date.now() - began) / 1000) });
  for (const fault of faults.slice(0, 50)) console.log(`FAILED: ${fault}`);
  if (faults.length + figures.stuck > 0) process.exitCode = 1;
  else console.log('PASSED');
} finally {
  await close();
}
