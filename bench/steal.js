import { readProc } from './process-cpu.js';

/** A turn that loses more of the processor than this can run several times slower than its neighbours. */
export const MAX_STOLEN = 0.03;
const MAX_TRIES = 3;

/** The clock ticks of all cores so far, and those in which a virtual machine's host ran something else. Linux only. */
function ticks() {
  const line = readProc('/proc/stat')?.split('\n', 1)[0] ?? '';
  const counts = line.split(/ +/).slice(1, 9).map(Number);
  return { all: counts.reduce((sum, count) => sum + count, 0), stolen: counts[7] ?? 0 };
}

/**
 * Takes a turn again while the host disturbs it, and gives the least disturbed try with its `stolen` share. The choice
 * never looks at a try's result, so it favours no peer.
 */
export async function undisturbed(take) {
  let best;
  for (let tries = 0; tries < MAX_TRIES && !(best?.stolen <= MAX_STOLEN); tries++) {
    const before = ticks();
    const turn = await take();
    const after = ticks();
    const stolen = (after.stolen - before.stolen) / (after.all - before.all || 1);
    if (!best || stolen < best.stolen) best = { ...turn, stolen };
  }
  return best;
}
