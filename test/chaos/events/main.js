import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'callbus';
import { Command, Option } from 'commander';
import { pino } from 'pino';
import { Child } from '../../support/processes.js';
import { dice } from '../random.js';
import { SET_UPS, startSetUp } from '../set-ups.js';
import { News, SUBSCRIBERS } from './news.js';

/** The run is over once no subscriber has heard anything new for this long. */
const SILENCE_MS = 60_000;

const options = new Command('npm run chaos:events --')
  .description(
    'Publishes to three subscribers while workers and servers are killed, and checks that each hears every accepted event.',
  )
  .addOption(new Option('--scenario <name>', 'the set-up').choices(SET_UPS).default('rabbitmq'))
  .option('--seed <number>', 'chooses the faults', Number, 1)
  .option(
    '--events <count>',
    'events flow until this many are accepted and each server has been killed',
    Number,
    20_000,
  )
  .option('--rate <count>', 'how many are published each second', Number, 300)
  .parse()
  .opts();

const setUp = await startSetUp(options.scenario, options.seed);
const folder = mkdtempSync(join(tmpdir(), 'callbus-chaos-'));
const journal = join(folder, 'heard');
const start = () =>
  new Child(
    process.execPath,
    [join(import.meta.dirname, 'worker.js'), JSON.stringify({ place: setUp.place, journal })],
    { env: { LOG_LEVEL: 'silent' } },
  );
const [workers, accepted, die] = [[start(), start()], [], dice(options.seed, 'workers')];
let [flowing, deaths, offered] = [true, 0, 0];

async function killWorkers() {
  for (; await sleep(die.between(3000, 8000)).then(() => flowing); deaths++) {
    await workers[deaths % 2].kill('SIGKILL');
    workers[deaths % 2] = start();
  }
}

async function killServers() {
  while (flowing) await setUp.strike(() => flowing);
}

async function publishAll() {
  const bus = await connect({ ...setUp.place, logger: pino({ level: 'silent' }) });
  const publish = (n) =>
    bus
      .publish(News, (news) => news.happened(n))
      .then(
        () => accepted.push(n),
        () => undefined,
      );
  while (accepted.length < options.events || !setUp.hasStruckAll())
    await Promise.all([sleep(100), ...Array.from({ length: options.rate / 10 }, () => publish(offered++))]);
  flowing = false;
  await bus.close();
}

function tally() {
  const lines = readFileSync(journal, 'utf8').split('\n').slice(0, -1);
  const heard = new Set(lines);
  const missing = accepted.flatMap((n) => SUBSCRIBERS.filter((name) => !heard.has(`${name} ${n}`))).length;
  return { missing, 'heard twice': lines.length - heard.size };
}

try {
  await Promise.all(workers.map((worker) => worker.waitForLine('subscribed')));
  await Promise.all([publishAll(), killWorkers(), killServers()]);
  let figures = tally();
  for (let since = Date.now(); figures.missing > 0 && Date.now() - since < SILENCE_MS;) {
    const before = figures.missing;
    figures = await sleep(1000).then(tally);
    if (figures.missing < before) since = Date.now();
  }
  console.table({
    accepted: accepted.length,
    rejected: offered - accepted.length,
    ...figures,
    'workers killed': deaths,
    ...setUp.killed,
  });
  console.log(figures.missing === 0 ? 'PASSED' : 'FAILED');
  process.exitCode = figures.missing === 0 ? 0 : 1;
} finally {
  await Promise.all(workers.map((worker) => worker.kill('SIGKILL')));
  await setUp.close();
  rmSync(folder, { recursive: true });
}
