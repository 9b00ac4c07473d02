import { contract, currentCall, implement, method, param, t } from 'callbus';
import { latch, serve } from '../worker/harness.js';

export const Mill = contract('control.Mill', {
  grind: method({ params: [param('text', t.String())], returns: t.String() }),
  hold: method({ params: [param('text', t.String())], returns: t.String() }),
  fail: method({ params: [param('text', t.String()), param('times', t.Integer())], returns: t.String() }),
});

export const grind = (text) => (mill) => mill.grind(text);
export const hold = (text) => (mill) => mill.hold(text);
export const fail = (text, times) => (mill) => mill.fail(text, times);
export const statusOf = async (handle) => (await handle.status()).status;

/** A mill whose every start is in `ran`. `hold` waits for `gate`. With `idle`, its worker waits for `work()`. */
export async function mill(site, { idle = false, worker = {}, ...options } = {}) {
  const [ran, gate] = [[], latch()];
  const target = {
    grind: (text) => (ran.push(text), text),
    hold: (text) => (ran.push(text), gate.opened.then(() => text)),
    fail(text, times) {
      ran.push(text);
      if (currentCall().attempt <= times) throw new Error(text);
      return text;
    },
  };
  const services = [implement(Mill, target, { retry: { attempts: 3, delay: 1 }, ...options })];
  const served = await serve(site, idle ? [] : services, worker);
  return { ...served, ran, gate, work: () => served.start(services) };
}
