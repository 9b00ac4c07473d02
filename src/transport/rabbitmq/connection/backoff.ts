import { setTimeout as sleep } from 'node:timers/promises';

const FIRST_WAIT_MS = 50;
const MAX_WAIT_MS = 2000;

/** Waits before the next try, with exponential back-off and jitter. An abort ends the wait early. */
export async function backOff(failures: number, signal: AbortSignal): Promise<void> {
  const wait = Math.min(FIRST_WAIT_MS * 2 ** failures, MAX_WAIT_MS) * (0.5 + Math.random() / 2);
  await sleep(wait, undefined, { signal }).catch(() => undefined);
}
