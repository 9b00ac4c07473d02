import { setTimeout as sleep } from 'node:timers/promises';

/**
 * Polls until `condition` gives something truthy, and returns that. A throw counts as "not yet", and is the cause of the
 * error if time runs out.
 */
export async function waitFor(condition, { timeout = 30_000, interval = 20, what = String(condition) } = {}) {
  const deadline = performance.now() + timeout;
  for (;;) {
    let cause;
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) throw new Error(`Waited ${timeout} ms in vain for: ${what}`, { cause });
    await sleep(interval);
  }
}
