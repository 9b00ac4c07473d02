// One side of a turn, the producer or the consumer, in a process of its own. turn.js drives it by messages.
import { percentile } from './statistics.js';
import { CONCURRENCY, resultOf, TEXT } from './workload.js';

const STALL_MS = 30_000;

const peer = await import(`./peers/${process.argv[2]}.js`);
let side;
let runs;
let distinct = 0;
let onRun;

function run(sequence, text) {
  if (text === TEXT && runs[sequence]++ === 0) distinct++;
  onRun?.();
  return resultOf(sequence, text);
}

const commands = {
  async startConsumer({ place, total }) {
    runs = new Uint32Array(total);
    side = await peer.startConsumer(place, { concurrency: CONCURRENCY, run });
  },

  async startProducer({ place }) {
    side = await peer.startProducer(place);
  },

  /** Makes the calls numbered `from` up to `to`, with `inFlight` of them under way at any time. */
  async produce({ verb, inFlight, from, to }) {
    const times = new Float64Array(to - from);
    let next = from;
    const lane = async () => {
      while (next < to) {
        const sequence = next++;
        const start = performance.now();
        const result = await side[verb](sequence, TEXT);
        times[sequence - from] = performance.now() - start;
        if (verb === 'request' && result !== resultOf(sequence, TEXT)) {
          throw new Error(`Call ${sequence} got the wrong result, ${result}.`);
        }
      }
    };
    await Promise.all(Array.from({ length: inFlight }, lane));
    return { median: percentile(times, 0.5), p99: percentile(times, 0.99) };
  },

  /** Resolves once `to` different calls have run with their arguments intact. */
  awaitRuns({ to }) {
    let watch;
    return new Promise((resolve, reject) => {
      let before = distinct;
      watch = setInterval(() => {
        if (distinct === before) reject(new Error(`Only ${distinct} of ${to} calls ran.`));
        before = distinct;
      }, STALL_MS);
      onRun = () => distinct >= to && resolve();
      onRun();
    }).finally(() => clearInterval(watch));
  },

  /** Gives the number of calls that did not run exactly once. */
  async close() {
    await side.close();
    return runs?.filter((count) => count !== 1).length;
  },
};

// A failure is left unhandled: it ends the process, and turn.js shows its output.
process.on('message', async ({ command, ...options }) => process.send({ value: await commands[command](options) }));
