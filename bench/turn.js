import { withCrew } from './crew.js';
import { percentile } from './statistics.js';

/** Calls of a backlog that run before its clock starts. */
const BACKLOG_WARM_UP = 20_000;

/** One peer's turn at one measure, with new processes and an empty queue. It fails unless every call ran exactly once. */
export function takeTurn(servers, job) {
  const warmUp = job.backlog ? 0 : Math.ceil(job.calls / 3);
  return withCrew(servers, { ...job, total: warmUp + job.calls }, async (crew) => {
    const figures = await (job.backlog ? drain(crew, job.calls) : flow(crew, warmUp, job.calls));
    if (job.pause) {
      figures.untilStart = percentile((await crew.waits()).slice(warmUp), 0.5);
      figures.untilEnd = job.verb === 'request' ? figures.median : figures.untilStart;
    }
    await crew.closeAndCheck();
    return figures;
  });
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
  return { calls, seconds, ...latencies, cpuMicroseconds: await crew.cpuPerCall(before, calls) };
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
