import { setTimeout as sleep } from 'node:timers/promises';
import { Command, Option } from 'commander';
import { connect, contract, defineApp, implement, method, param, startWorker, t } from '../dist/index.js';
import { HOSTS, inFlight, logger, medians, rateOf, ratio } from './rounds.js';

const options = new Command('npm run bench:groups --')
  .description("Compares calls in 10,000 groups with calls in none, and times a small group's call behind a backlog.")
  .addOption(new Option('--broker <kinds...>').choices(Object.keys(HOSTS)).default(Object.keys(HOSTS), 'both'))
  .option('--calls <count>', 'calls in each round', Number, 20_000)
  .option('--backlog <count>', 'calls of the large group', Number, 100_000)
  .option('--rounds <count>', 'rounds of each side', Number, 3)
  .parse()
  .opts();

const Jobs = contract('bench.Jobs', { run: method({ params: [param('n', t.Integer())] }) });
const work = (bus, run) =>
  startWorker(defineApp({ services: [implement(Jobs, { run }, { concurrency: 250, groups: { concurrency: 250 } })] }), {
    bus,
  });

/** Single sends, 500 in flight, from the first send to the last start. */
async function throughput(broker, groupOf) {
  const bus = await connect({ broker, logger });
  let [ran, done] = [0];
  const ended = new Promise((resolve) => (done = resolve));
  const worker = await work(bus, () => void (++ran === options.calls && done()));
  const send = (n) => bus.send(Jobs, (jobs) => jobs.run(n), { group: groupOf(n) });
  const rate = await rateOf(options.calls, () => Promise.all([inFlight(options.calls, 500, send), ended]));
  await worker.stop().then(() => bus.close());
  return rate;
}

/** The longest that a small group's call takes from its send to its start, of five that another connection sends. */
async function behindBacklog(broker) {
  const [bus, other] = [await connect({ broker, logger }), await connect({ broker, logger })];
  await inFlight(options.backlog, 2000, (n) => bus.send(Jobs, (jobs) => jobs.run(n), { group: 'large' }));
  let [started, longest] = [undefined, 0];
  const worker = await work(bus, (n) => (n < 0 ? started() : sleep(20)));
  for (let round = 0; round < 5; round++) {
    const [began, starting] = [performance.now(), new Promise((resolve) => (started = resolve))];
    await Promise.all([other.send(Jobs, (jobs) => jobs.run(-1), { group: 'small' }), starting]);
    longest = Math.max(longest, performance.now() - began);
  }
  const [{ waiting }] = await bus.groups();
  await worker.stop().then(() => Promise.all([bus.close(), other.close()]));
  return { 'small group, ms': Math.round(longest), 'still waiting': waiting };
}

const table = {};
for (const kind of options.broker) {
  const host = await HOSTS[kind]();
  try {
    const rates = await medians(options.rounds, {
      ungrouped: async () => throughput(await host.fresh(), () => undefined),
      grouped: async () => throughput(await host.fresh(), (n) => `g${n % 10_000}`),
    });
    table[kind] = {
      ...rates,
      ratio: ratio(rates.grouped, rates.ungrouped),
      ...(await behindBacklog(await host.fresh())),
    };
  } finally {
    await host.close();
  }
}
console.table(table);
