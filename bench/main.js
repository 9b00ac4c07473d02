import { availableParallelism, cpus } from 'node:os';
import amqp from 'amqplib';
import { Command, InvalidArgumentError, Option } from 'commander';
import { startRabbit } from '../test/support/rabbit-node.js';
import { rowsOf, tableOf } from './report.js';
import { takeTurn } from './turn.js';
import { MEASURES, PEERS } from './workload.js';

const someOf = (flags, description, names) => new Option(flags, description).choices(names).default(names, 'all');

const options = new Command('npm run bench --')
  .description('Measures callbus beside its peers, on a private RabbitMQ node unless CALLBUS_TEST_BROKER names one.')
  .addOption(someOf('--measure <names...>', 'what to measure', Object.keys(MEASURES)))
  .addOption(someOf('--peer <names...>', 'whom to measure; the first is the baseline', PEERS))
  .option('--rounds <count>', 'turns for each peer at each measure (default: 5)', positiveInteger)
  .option('--short', 'one round with a tenth of the calls: shows that it works, not how fast')
  .option('--json', 'print JSON in place of the table')
  .parse()
  .opts();
const rounds = options.rounds ?? (options.short ? 1 : 5);

function positiveInteger(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number above 0.');
  return Number(text);
}

async function measureAll(broker) {
  const rows = [];
  for (const name of options.measure) {
    const measure = { ...MEASURES[name], calls: MEASURES[name].calls / (options.short ? 10 : 1) };
    const turnsByPeer = Object.fromEntries(options.peer.map((peer) => [peer, []]));
    for (let round = 1; round <= rounds; round++) {
      // Neither peer always inherits the broker from the other.
      for (const peer of round % 2 ? options.peer : options.peer.toReversed()) {
        console.error(`${name}, round ${round} of ${rounds}: ${peer}`);
        turnsByPeer[peer].push(await takeTurn(broker, peer, measure));
      }
    }
    rows.push(...rowsOf(measure, turnsByPeer));
  }
  return rows;
}

async function describeSetting(broker) {
  const model = await amqp.connect(broker.split(',')[0]);
  const { version } = model.connection.serverProperties;
  await model.close();
  return `Node ${process.versions.node}, RabbitMQ ${version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`;
}

const given = process.env.CALLBUS_TEST_BROKER;
const node = given && given !== 'none' ? undefined : await startRabbit();
const broker = node?.url ?? given;
try {
  const setting = await describeSetting(broker);
  const rows = await measureAll(broker);
  if (options.json) {
    console.log(JSON.stringify({ setting, rounds, short: options.short ?? false, rows }, null, 2));
  } else {
    console.log(`\n${tableOf(rows)}\n\n${setting}. Rounds: ${rounds}. Every call ran exactly once.`);
    if (options.short) console.log('A short run is too brief to compare speeds.');
  }
} finally {
  await node?.close();
}
