import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { Command, InvalidArgumentError, Option } from 'commander';
import { chartOf } from './chart.js';
import { MEASURES, PEERS } from './measures.js';
import { costsOf, costsTable, figuresTable, rowsOf, targetsTable } from './report.js';
import { Servers } from './servers.js';
import { MAX_STOLEN, undisturbed } from './steal.js';
import { takeTurn } from './turn.js';

const someOf = (flags, description, names) => new Option(flags, description).choices(names).default(names, 'all');

const options = new Command('npm run bench --')
  .description(
    'Measures callbus beside its peers, on private servers. It needs rabbitmq-server, postgresql and redis-server.',
  )
  .addOption(someOf('--measure <names...>', 'what to measure', Object.keys(MEASURES)))
  .addOption(someOf('--peer <names...>', 'whom to measure', Object.keys(PEERS)))
  .option('--rounds <count>', 'turns for each peer at each measure (default: 5)', positiveInteger)
  .option('--hold <seconds>', 'how long postgres-transaction keeps its transaction open', positiveInteger, 10)
  .option('--short', 'one round with a tenth of the calls: shows that it works, not how fast')
  .option('--json <file>', "write each round's figures there")
  .option('--chart <file>', 'draw the sent and requested rates there, as SVG')
  .option('--profile <folder>', 'write a CPU profile of each process there')
  .parse()
  .opts();
const rounds = options.rounds ?? (options.short ? 1 : 5);
const scale = options.short ? 0.1 : 1;
let disturbedTurns = 0;

function positiveInteger(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number above 0.');
  return Number(text);
}

async function measureOne(servers, measureName) {
  const { rows, peers: all, evenShares, take = takeTurn, ...measure } = MEASURES[measureName];
  const peers = all.filter((name) => options.peer.includes(name));
  const turns = Object.fromEntries(peers.map((name) => [name, []]));
  await servers.keepOnly(peers.flatMap((name) => PEERS[name].on));
  for (let round = 1; round <= rounds; round++) {
    // No peer always inherits the machine from the same other.
    for (const name of round % 2 ? peers : peers.toReversed()) {
      const { share = 1, ...peer } = PEERS[name];
      const calls = Math.round((measure.calls ?? 0) * (evenShares ? 1 : share) * scale);
      const { profile, hold } = options;
      const job = { ...measure, ...peer, name, calls, scale, profile, hold };
      // A measure with its own kind of turn may use up a database that it has filled, so it gets one try.
      const turn = await (options.short || take !== takeTurn
        ? take(servers, job)
        : undisturbed(() => take(servers, job)));
      turns[name].push(turn);
      if (turn.stolen > MAX_STOLEN) disturbedTurns++;
      console.error(`${measureName}, round ${round} of ${rounds}, ${name}: ${describeTurn(turn)}`);
    }
  }
  return { rows: rowsOf({ rows }, turns), costs: costsOf(measureName, turns) };
}

function describeTurn({ calls, seconds, stolen, cpuMicroseconds = {} }) {
  if (calls === undefined) return 'done';
  const cpu = Object.entries(cpuMicroseconds).map(([role, used]) => `, ${role} ${used.toFixed(1)} µs`);
  return `${Math.round(calls / seconds)} calls/s${cpu.join('')}${stolen ? `, ${(100 * stolen).toFixed(1)}% stolen` : ''}`;
}

const servers = new Servers();
try {
  const measured = [];
  for (const name of options.measure) measured.push(await measureOne(servers, name));
  const [rows, costs] = [measured.flatMap((one) => one.rows), measured.flatMap((one) => one.costs)];
  const software = [`Node ${process.versions.node}`, ...servers.versions].join(', ');
  const setting = `${software}; ${availableParallelism()} cores of ${cpus()[0]?.model}`;
  if (options.json) writeFileSync(options.json, JSON.stringify({ setting, rows, costs }, null, 2));
  if (options.chart) writeFileSync(options.chart, chartOf(rows));
  console.log(`\n${figuresTable(rows)}\n\n${costsTable(costs)}\n`);
  console.log(options.short ? 'A short run is too brief to compare speeds.' : targetsTable(rows));
  console.log(`\n${setting}. Rounds: ${rounds}. No call was lost or ran twice.`);
  if (disturbedTurns > 0) console.log(`Turns that the host disturbed at every try: ${disturbedTurns}.`);
} finally {
  await servers.keepOnly([]);
}
