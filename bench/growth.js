// How time and memory grow with the input: each shape at its usual size and at ten times that, as ratios.
// Usage: node bench/growth.js [part of a shape's name]
import { execFileSync } from 'node:child_process';
import { cpus } from 'node:os';
import { SHAPES } from './growth-shapes.js';
import { percentile } from './statistics.js';

/** Linear is 10 and quadratic 100. Allocation keeps close to that, while linear code has been timed at up to 35. */
const WORST = { time: 50, memory: 15 };
/** In microseconds. A sample repeats its work until it is well above the clock's step. */
const SAMPLE = 30_000;
/** A young generation that no work fills, so that nothing is collected meanwhile. It would distort the times. */
const UNCOLLECTED = ['--expose-gc', '--min-semi-space-size=256', '--max-semi-space-size=256'];

function milliseconds(work) {
  const start = process.cpuUsage();
  for (let runs = 1; ; runs++) {
    work();
    const { user, system } = process.cpuUsage(start);
    if (user + system >= SAMPLE) return (user + system) / runs / 1000;
  }
}

/** All that the work allocates, which bounds what it holds at once. */
function kibibytes(work) {
  const used = ({ heapUsed, arrayBuffers } = process.memoryUsage()) => heapUsed + arrayBuffers;
  globalThis.gc();
  const before = used();
  work();
  return (used() - before) / 1024;
}

/** After a round that warms up, the sizes take turns, so that a busy moment falls on both. */
function measure({ size, prepare }, gauge, count) {
  const works = [prepare(size), prepare(size * 10)];
  const rounds = Array.from({ length: count + 1 }, () => works.map(gauge)).slice(1);
  const [usual, tenfold] = works.map((_, at) => rounds.map((round) => round[at])).map((all) => percentile(all, 0.5));
  return { usual, ratio: tenfold / usual };
}

function report(shapes) {
  const allocations = JSON.parse(execFileSync(process.execPath, [...UNCOLLECTED, ...process.argv.slice(1)]));
  console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}\n`);
  console.log('| shape | usual size | time | × at tenfold | allocated | × at tenfold |\n|---|--:|--:|--:|--:|--:|');
  for (const [at, [name, shape]] of shapes.entries()) {
    const [time, memory] = [measure(shape, milliseconds, 5), allocations[at]];
    const figures = [`${time.usual.toFixed(2)} ms`, time.ratio.toFixed(1), `${memory.usual.toFixed(0)} KiB`];
    console.log(`| ${[name, shape.size.toLocaleString('en-US'), ...figures, memory.ratio.toFixed(1)].join(' | ')} |`);
    if (time.ratio <= WORST.time && memory.ratio <= WORST.memory) continue;
    console.error(`"${name}" grows faster than its input.`);
    process.exitCode = 1;
  }
}

const shapes = Object.entries(SHAPES).filter(([name]) => name.includes(process.argv[2] ?? ''));
if (globalThis.gc) console.log(JSON.stringify(shapes.map(([, shape]) => measure(shape, kibibytes, 3))));
else report(shapes);
