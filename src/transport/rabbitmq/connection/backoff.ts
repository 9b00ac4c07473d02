import { setTimeout as sleep } from 'node:timers/promises';

const FIRST = 50;
const LONGEST = 2000;

/** Waits before the next try, longer the more have failed, with jitter. An abort ends the wait early. */
export async function backOff(failures: number, signal: AbortSignal): Promise<void> {
  const wait = Math.min(FIRST * 2 ** failures, LONGEST) * (0.5 + Math.random() / 2);
  await sleep(wait, undefined, { signal }).catch(() => undefined);
}
