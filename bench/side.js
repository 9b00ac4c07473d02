// One side of a turn (a producer, a worker or an HTTP endpoint) in a process of its own. turn.js drives it by messages.
import { setTimeout as sleep } from 'node:timers/promises';
import { startPoster } from './poster.js';
import { percentile } from './statistics.js';
import { resultOf, textOf } from './workload.js';

const job = JSON.parse(process.argv[2]);
const { place, verb, inFlight, total, wait, pause } = job;
const TEXT = textOf(job.bytes);
const peer = () => import(`./peers/${job.module}.js`);
const runs = new Uint8Array(total);
/** With a `pause` between calls: when each was sent or started, by a clock that all processes of a machine share. */
const moments = new Float64Array(pause ? total : 0);
const now = () => Number(process.hrtime.bigint()) / 1e6;
let side;
let ran = 0;

/** Only a call whose arguments are intact counts. */
function run(sequence, text) {
  if (pause) moments[sequence] = now();
  if (text === TEXT && ++runs[sequence]) ran++;
  return resultOf(sequence, text);
}

const commands = {
  async startWorker() {
    const waitAndRun = (sequence, text) => sleep(wait).then(() => run(sequence, text));
    side = await (await peer()).startWorker(place, job, wait ? waitAndRun : run);
  },

  async startEndpoint() {
    side = await (await peer()).startEndpoint(place, job);
    return side.url;
  },

  async startProducer({ url }) {
    side = await (url ? startPoster(url, inFlight) : (await peer()).startProducer(place, job));
  },

  /** Makes the calls numbered `from` up to `to`, with `inFlight` of them under way at any time. */
  async produce({ from, to }) {
    const times = [];
    let next = from;
    const lane = async () => {
      while (next < to) {
        const sequence = next++;
        if (pause) moments[sequence] = await sleep(pause).then(now);
        const start = inFlight === 1 && performance.now();
        const result = await side[verb](sequence, TEXT);
        if (start) times.push(performance.now() - start);
        if (verb === 'request' && result !== resultOf(sequence, TEXT)) {
          throw new Error(`Call ${sequence} got the wrong result, ${result}.`);
        }
      }
    };
    await Promise.all(Array.from({ length: inFlight }, lane));
    return inFlight === 1 ? { median: percentile(times, 0.5), p99: percentile(times, 0.99) } : {};
  },

  progress() {
    const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
    return { ran, cpu: userCPUTime + systemCPUTime, resident: process.memoryUsage.rss() / 1e6, peak: maxRSS * 1024e-6 };
  },

  moments: () => moments,

  async close() {
    await side.close();
    return runs;
  },

  exit: () => process.exit(),
};

// A failure is left unhandled: it ends the process, and turn.js shows its output.
process.on('message', async ({ command, ...options }) => process.send({ value: await commands[command](options) }));
