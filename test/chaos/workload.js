import { contract, method, param, t } from 'callbus';
import { draw } from './random.js';

/** `run` fails its first `failures` attempts. */
export const Chaos = contract('chaos.Target', {
  run: method({ params: [param('failures', t.Integer())] }),
});

export const RETRY = { attempts: 3, delay: 200 };
export const LONGEST_DELAY = 2000;

/** What a call is like: 5% fail once or twice, 1% fail for good, and 5% of each kind are delayed. */
export function natureOf(seed, id) {
  const luck = draw(seed, id, 'failures');
  const failures = luck < 0.01 ? RETRY.attempts : luck < 0.02 ? 2 : luck < 0.06 ? 1 : 0;
  const delay = draw(seed, id, 'delayed') < 0.05 ? Math.ceil(draw(seed, id, 'delay') * LONGEST_DELAY) : 0;
  return { failures, delay };
}
