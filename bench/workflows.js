import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { DBOS } from '@dbos-inc/dbos-sdk';
import { Command, Option } from 'commander';
import { connect, contract, defineApp, implement, method, param, startWorker, t } from '../dist/index.js';
import { HOSTS, inFlight, logger, medians, rateOf, ratio } from './rounds.js';

const STEPS = 10;
const AT_ONCE = 100;
const MEASURES = { steps: besideDbos, sleeping: whileSleeping, 'fan-out': fanOut };

const options = new Command('npm run bench:workflows --')
  .description('Measures workflows on PostgreSQL with synchronous commits.')
  .addOption(new Option('--measure <names...>').choices(Object.keys(MEASURES)).default(Object.keys(MEASURES), 'all'))
  .option('--workflows <count>', 'workflows of ten steps in each round', Number, 400)
  .option('--sleeping <count>', 'calls that sleep', Number, 100_000)
  .option('--rounds <count>', 'rounds of each side', Number, 3)
  .parse()
  .opts();

const count = { params: [param('n', t.Integer())], returns: t.Integer() };
const Flows = contract('bench.Flows', {
  once: method(count),
  step: method(count),
  sleep: method(count),
  fan: method(count),
});
const Adder = contract('bench.Adder', { add: method(count) });

async function open(broker) {
  const state = { added: 0, slept: 0 };
  const tenTimes = async (n, step) => {
    for (let at = 0; at < STEPS; at++) n = await step(`${at}`, n);
    return n;
  };
  const flows = (scope) => ({
    once: (first) => tenTimes(first, (name, n) => scope.once(name, t.Integer(), () => n + 1)),
    step: (first) => tenTimes(first, (name, n) => scope.step(name, Adder, (adder) => adder.add(n))),
    sleep: (n) => (state.slept++, scope.sleep('month', '30d').then(() => n)),
    fan: (n) =>
      Promise.all(Array.from({ length: n }, (_, at) => scope.step(`${at}`, Adder, (adder) => adder.add(at)))).then(
        () => n,
      ),
  });
  const services = [
    implement(Flows, flows, { concurrency: 250 }),
    implement(Adder, { add: (n) => (state.added++, n + 1) }, { concurrency: 250 }),
  ];
  const bus = await connect({ broker, logger });
  const worker = await startWorker(defineApp({ services }), { bus });
  return { bus, state, close: () => worker.stop().then(() => bus.close()) };
}

/** Steps a second, with 100 workflows under way, each from its start until its caller has its result. */
async function besideDbos(host) {
  const add = DBOS.registerStep(async (n) => n + 1, { name: 'add' });
  const tenSteps = async (n) => {
    for (let at = 0; at < STEPS; at++) n = await add(n);
    return n;
  };
  const theirs = DBOS.registerWorkflow(tenSteps, { name: 'tenSteps' });
  DBOS.setConfig({ name: 'bench', systemDatabaseUrl: await host.fresh(), logLevel: 'error', runAdminServer: false });
  await DBOS.launch();
  const { bus, close } = await open(await host.fresh());
  const side = (run) => () =>
    rateOf(STEPS * options.workflows, () =>
      inFlight(options.workflows, AT_ONCE, async (n) => {
        if ((await run(n)) !== n + STEPS) throw new Error('A workflow gave a wrong result.');
      }),
    );
  const ours = (name) => side(async (n) => (await bus.send(Flows, (flows) => flows[name](n))).result());
  const rates = await medians(options.rounds, { DBOS: side(theirs), once: ours('once'), step: ours('step') });
  await Promise.all([DBOS.shutdown(), close()]);
  return { ...rates, 'once / DBOS': ratio(rates.once, rates.DBOS), 'step / DBOS': ratio(rates.step, rates.DBOS) };
}

/** The rate of ordinary calls in a database with many sleeping calls and in one with none, and the heap around their arrival. */
async function whileSleeping(host) {
  setFlagsFromString('--expose-gc');
  const heap = () => (runInNewContext('gc')(), Math.round(process.memoryUsage().heapUsed / 1e6));
  const [none, many] = [await open(await host.fresh()), await open(await host.fresh())];
  const ordinary =
    ({ bus, state }) =>
    () =>
      rateOf(10_000, async () => {
        const until = state.added + 10_000;
        await inFlight(10_000, 500, (n) => bus.send(Adder, (adder) => adder.add(n)));
        while (state.added < until) await sleep(5);
      });
  await ordinary(many)();
  const before = heap();
  await inFlight(options.sleeping, 500, (n) => many.bus.send(Flows, (flows) => flows.sleep(n)));
  while (many.state.slept < options.sleeping) await sleep(100);
  const rates = await medians(options.rounds, { none: ordinary(none), many: ordinary(many) });
  const after = heap();
  await Promise.all([none.close(), many.close()]);
  return { ...rates, 'many / none': ratio(rates.many, rates.none), 'heap before, MB': before, 'heap after, MB': after };
}

/** Children a second, for one parent that awaits them all. */
async function fanOut(host) {
  const { bus, close } = await open(await host.fresh());
  const side = (n) => () => rateOf(n, async () => (await bus.send(Flows, (flows) => flows.fan(n))).result());
  const rates = await medians(options.rounds, { 'of 1,000': side(1000), 'of 10,000': side(10_000) });
  await close();
  return { ...rates, ratio: ratio(rates['of 10,000'], rates['of 1,000']) };
}

const host = await HOSTS.postgres();
try {
  for (const name of options.measure) console.table({ [name]: await MEASURES[name](host) });
} finally {
  await host.close();
}
