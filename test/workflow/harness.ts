import { contract, currentCall, fault, implement, method, param, t } from 'callbus';
import { waitFor } from '../support/index.js';
import { latch, serve } from '../worker/harness.js';

const text = [param('text', t.String())];

export const Refused = fault('Refused', t.Object({ cents: t.BigInt() }));
export const Bank = contract('workflow.Bank', {
  pay: method({ params: text, returns: t.String() }),
  hold: method({ params: text, returns: t.String() }),
  refund: method({ params: text }),
  refuse: method({ params: [], faults: [Refused] }),
  receipt: method({ params: [], returns: t.Object({ at: t.Date(), cents: t.BigInt() }) }),
});
export const Review = contract('workflow.Review', {
  decide: method({ params: [param('approved', t.Boolean()), param('at', t.Date())] }),
});
export const Flow = contract('workflow.Flow', {
  run: method({ params: text, returns: t.Unknown(), faults: [Refused] }),
});

export const pay = (what) => (bank) => bank.pay(what);
export const refund = { undo: (bank, receipt) => bank.refund(receipt) };
export const decide = (approved) => (review) => review.decide(approved, new Date(7));
export const run =
  (what = '') =>
  (one) =>
    one.run(what);
export const untilSuspended = (call) => waitFor(async () => (await call.status()).suspended);
export const stepsOf = async (call) =>
  Object.fromEntries(
    (await call.status()).steps.map(({ name, status, undo }) => [name, undo ? `undo ${undo.status}` : status]),
  );

/** A bank that writes what it does into `did`. Whatever is in `broken` fails. `hold` waits for `gate`, or for its signal. */
export function bank() {
  const [did, broken, gate] = [[], new Set(), latch()];
  const act = (entry, result) => {
    if (broken.has(entry)) throw new Error(`${entry} is broken`);
    did.push(entry);
    return result;
  };
  const target = {
    pay: (what) => act(`pay ${what}`, what),
    refund: (what) => act(`refund ${what}`),
    hold(what) {
      act(`hold ${what}`);
      const aborted = new Promise((resolve) => currentCall().signal.addEventListener('abort', resolve));
      return Promise.race([gate.opened, aborted]).then(() => what);
    },
    refuse() {
      throw new Refused({ cents: 5n });
    },
    receipt: () => ({ at: new Date(7), cents: 12n }),
  };
  return { did, broken, gate, service: implement(Bank, target, { retry: { attempts: 1 } }) };
}

/** Serves `Flow.run` with this body, which a test may replace in `code.body`, beside a bank. `code.runs` counts its runs. */
export async function flow(site, body, { worker, ...options } = {}) {
  const [code, own] = [{ body, runs: 0 }, bank()];
  const target = (scope) => ({ run: async (what) => (code.runs++, (await code.body(scope, what)) ?? null) });
  const served = await serve(
    site,
    [implement(Flow, target, { retry: { attempts: 2, delay: 1 }, ...options }), own.service],
    worker,
  );
  return { ...served, ...own, code, send: (what, sendOptions) => served.bus.send(Flow, run(what), sendOptions) };
}
