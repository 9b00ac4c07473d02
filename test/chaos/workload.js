import { contract, method, param, t } from 'callbus';
import { draw } from './random.js';

/** `run` fails its first `failures` attempts. */
export const Chaos = contract('chaos.Target', {
  run: method({ params: [param('failures', t.Integer())] }),
});

/** The same service, for a producer that packs the calls of each tick. */
export const Packed = contract(Chaos.name, {
  run: method({ params: [param('failures', t.Integer())], pack: true }),
});

/** The same service as a worker with a transaction has it. `follow` is the child call, which writes under that id. */
export const Effects = contract(Chaos.name, {
  run: method({ params: [param('failures', t.Integer())] }),
  follow: method({ params: [param('id', t.String())] }),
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

/** 40% of the calls have one of so many keys, which all producers share. */
export function keyOf(seed, id, keys) {
  return draw(seed, id, 'keyed') < 0.4 ? `key${Math.floor(draw(seed, id, 'key') * keys)}` : undefined;
}

/** 10% of the calls send a child. */
export function hasChild(seed, id) {
  return draw(seed, id, 'child') < 0.1;
}
