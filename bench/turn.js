import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { freshNamespace } from '../test/support/namespaces.js';
import { Child } from '../test/support/processes.js';

const STALL_MS = 60_000;
/** Calls of a backlog that run before its clock starts. */
const BACKLOG_WARM_UP = 20_000;

/** One peer's turn at one measure, with new processes and an empty queue. It fails unless every call ran exactly once. */
export async function takeTurn(servers, job) {
  const { place, clear } = await servers.lend(job.on, freshNamespace('bench'));
  const warmUp = job.backlog ? 0 : Math.ceil(job.calls / 3);
  const crew = new Crew({ ...job, place, total: warmUp + job.calls });
  try {
    const figures = await (job.backlog ? drain(crew, job.calls) : flow(crew, warmUp, job.calls));
    await crew.closeAndCheck();
    return figures;
  } finally {
    await crew.end();
    await clear();
  }
}

/** The clock starts after a warm-up, and stops once the producer has every confirm or reply and every call has run. */
async function flow(crew, warmUp, calls) {
  await crew.startWorkers();
  const producer = await crew.startProducer();
  const makeCalls = async (from, to) => {
    const latencies = await producer.ask('produce', { from, to });
    await crew.untilRan(to, 3);
    return latencies;
  };
  await makeCalls(0, warmUp);
  const [before, start] = [await crew.cpu(), performance.now()];
  const latencies = await makeCalls(warmUp, warmUp + calls);
  const seconds = (performance.now() - start) / 1000;
  const cpu = Object.entries(await crew.cpu()).map(([role, used]) => [role, (used - before[role]) / calls]);
  return { calls, seconds, ...latencies, cpuMicroseconds: Object.fromEntries(cpu) };
}

/** Every call is queued before the worker starts. */
async function drain(crew, calls) {
  await (await crew.startProducer()).ask('produce', { from: 0, to: calls });
  await crew.startWorkers();
  const warm = await crew.untilRan(Math.min(BACKLOG_WARM_UP, calls / 5), 20);
  const start = performance.now();
  const early = await crew.untilRan(calls / 4, 20);
  const { peak, resident } = await crew.untilRan(calls, 20);
  return {
    calls: calls - warm.ran,
    seconds: (performance.now() - start) / 1000,
    peak,
    growth: resident / early.resident,
  };
}

/** The processes of one turn. */
class Crew {
  #job;
  #sides = [];
  #workers = [];

  constructor(job) {
    this.#job = job;
  }

  async startWorkers() {
    this.#workers = Array.from({ length: this.#job.workers }, () => this.#spawn('worker'));
    await Promise.all(this.#workers.map((worker) => worker.ask('startWorker')));
  }

  async startProducer() {
    const producer = this.#spawn('producer');
    const url = this.#job.http && (await this.#spawn('endpoint').ask('startEndpoint'));
    await producer.ask('startProducer', { url });
    return producer;
  }

  /** Resolves once this many calls have run, to the first worker's progress. */
  async untilRan(count, pause) {
    for (let [before, since] = [0, performance.now()]; ; await sleep(pause)) {
      const all = await Promise.all(this.#workers.map((worker) => worker.ask('progress')));
      const ran = all.reduce((sum, each) => sum + each.ran, 0);
      if (ran >= count) return all[0];
      if (ran > before) [before, since] = [ran, performance.now()];
      else if (performance.now() - since > STALL_MS) throw new Error(`Only ${ran} of ${count} calls ran.`);
    }
  }

  /** The processor time that each role has used so far, in microseconds. */
  async cpu() {
    const used = {};
    for (const { role, ask } of this.#sides) used[role] = (used[role] ?? 0) + (await ask('progress')).cpu;
    return used;
  }

  async closeAndCheck() {
    for (const side of this.#sides) if (side.role !== 'worker') await side.ask('close');
    const counts = await Promise.all(this.#workers.map((worker) => worker.ask('close')));
    const runsOf = (sequence) => counts.reduce((sum, runs) => sum + runs[sequence], 0);
    const wrong = counts[0].filter((_, sequence) => runsOf(sequence) !== 1).length;
    if (wrong > 0) throw new Error(`${this.#job.name}: ${wrong} of ${this.#job.total} calls did not run exactly once.`);
  }

  async end() {
    // Only a process that exits by itself writes its profile.
    await Promise.all(this.#sides.map((side) => (this.#job.profile ? side.ask('exit').catch(() => {}) : side.kill())));
  }

  #spawn(role) {
    const { name, profile } = this.#job;
    const flags = profile
      ? ['--cpu-prof', `--cpu-prof-dir=${profile}`, `--cpu-prof-name=${name} ${role}.cpuprofile`]
      : [];
    const options = { stdio: ['ignore', 'pipe', 'pipe', 'ipc'], serialization: 'advanced' };
    const child = new Child(process.execPath, [...flags, 'bench/side.js', JSON.stringify(this.#job)], options);
    async function ask(command, more) {
      // If the child is gone the send fails, and its output says why.
      child.process.send({ command, ...more }, () => {});
      const answer = await Promise.race([once(child.process, 'message'), child.exited]);
      if (!child.running) throw new Error(`The ${role} of ${name} failed in ${command}:\n${child.output}`);
      return answer[0].value;
    }
    const side = { role, ask, kill: () => child.kill() };
    this.#sides.push(side);
    return side;
  }
}
