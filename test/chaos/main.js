import { parseArgs } from 'node:util';
import { openEmbedded } from './embedded.js';
import { openLedger } from './ledger.js';
import { openPostgres } from './postgres.js';
import { openRabbit } from './rabbitmq.js';
import { runScenario } from './run.js';

const SCENARIOS = { embedded: openEmbedded, rabbitmq: openRabbit, ledger: openLedger, postgres: openPostgres };

const USAGE = `Usage: npm run chaos -- [options]

  --scenario NAME  ${Object.keys(SCENARIOS).join(', ')} (default: each in turn)
  --seed N         chooses the calls' natures and the order of the faults (default: 1)
  --calls N        calls flow until this many are accepted and each kind of fault has struck (default: 100000)
  --rate N         calls offered each second (default: 1000)
  --plant-loss     removes one accepted call from the store or queue, so the run must fail
  --broker URL     a RabbitMQ to use instead of private ones; no node is killed
  --verbose        tells of each fault as it strikes

Private servers are the system's, or those that CALLBUS_TEST_RABBITMQ_PREFIX and CALLBUS_TEST_POSTGRES_PREFIX name.

Exit code: 0 if every promise held, 1 if not, 2 for wrong usage.`;

function readOptions() {
  const { values } = parseArgs({
    options: {
      scenario: { type: 'string', multiple: true, default: Object.keys(SCENARIOS) },
      seed: { type: 'string', default: '1' },
      calls: { type: 'string', default: '100000' },
      rate: { type: 'string', default: '1000' },
      'plant-loss': { type: 'boolean' },
      broker: { type: 'string' },
      verbose: { type: 'boolean' },
      help: { type: 'boolean' },
    },
  });
  const whole = (name, least) => {
    if (/^\d{1,9}$/.test(values[name]) && Number(values[name]) >= least) return Number(values[name]);
    throw new Error(`--${name} must be a whole number of at least ${least}, but got "${values[name]}".`);
  };
  const unknown = values.scenario.find((name) => !Object.hasOwn(SCENARIOS, name));
  if (unknown !== undefined) throw new Error(`There is no scenario "${unknown}".`);
  return {
    ...values,
    seed: whole('seed', 0),
    calls: whole('calls', 1),
    rate: whole('rate', 50),
    plantLoss: values['plant-loss'],
    log: (line) => values.verbose && console.error(`${new Date().toISOString()} ${line}`),
  };
}

function effectRows(figures) {
  return [
    ['duplicated effects', figures.duplicatedEffects.length],
    ['out of order', figures.outOfOrder.length],
    ['stray effects', figures.strayEffects.length],
    ['recorded but never ended', figures.unfinished.length],
    ['effects', figures.effects],
    ['  of child calls', figures.children],
    ['  of calls with a key', figures.keyed],
    ['    that had to wait for it', figures.contended],
    ['ran to the end twice', figures.duplicated],
  ];
}

function print({ figures, failures, planted, struck, took, folder }) {
  const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;
  const rows = [
    ...struck,
    ...(planted ? [['planted loss', planted]] : []),
    ['accepted', figures.accepted],
    ['  delayed', figures.delayed],
    ['  succeeded on a retry', figures.retried],
    ['succeeded', figures.succeeded],
    ['parked', figures.parked],
    ['lost', figures.lost.length],
    ...(figures.effects === undefined ? [['duplicated', figures.duplicated]] : effectRows(figures)),
    ['ran early', figures.early.length],
    ['rejected as unavailable', figures.unavailable],
    ['  of which ran', figures.ranThoughUnavailable.length],
    ['rejected as outcome_unknown', figures.unknown],
    ['longest stall', seconds(figures.longestStall)],
    ['longest wait of one call', seconds(figures.longestWait)],
    ...(figures.keyed ? [['  of one with no key', seconds(figures.longestWaitWithNoKey)]] : []),
    ['took', seconds(took)],
  ];
  for (const [label, value] of rows) console.log(`  ${label.padEnd(30)}${value}`);
  for (const failure of failures) console.log(`FAILED: ${failure}`);
  console.log(folder ? `The journals and logs are in ${folder}` : 'PASSED');
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exit(2);
}

if (options.help) console.log(USAGE);
for (const name of options.help ? [] : options.scenario) {
  console.log(`${name}, seed ${options.seed}`);
  const result = await runScenario(SCENARIOS[name], options);
  print(result);
  if (result.failures.length > 0) process.exitCode = 1;
}
