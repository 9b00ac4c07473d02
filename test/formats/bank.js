// The contract under which the fixtures were written. Like them, it does not change.
import { contract, currentCall, defineApp, fault, implement, method, param, t } from 'callbus';

export const Declined = fault('Declined', t.Object({ short: t.BigInt() }));

export const Bank = contract('formats.Bank', {
  pay: method({
    params: [
      param('account', t.String({ minLength: 1 })),
      param('cents', t.BigInt()),
      param.optional('at', t.Date()),
      param.optional('memo', t.Bytes()),
    ],
    returns: t.Object({ account: t.String(), cents: t.BigInt() }),
    faults: [Declined],
  }),
  unlock: method({ params: [param('account', t.String()), param('pin', t.String(), { sensitive: true })] }),
  note: [
    method({ params: [param('text', t.String())], returns: t.String(), pack: true }),
    method({ params: [param('number', t.Integer())], returns: t.String(), pack: true }),
  ],
});

export const SIGNING_KEYS = 'first:not-a-secret-0123456789abcdefghijklmnop';

/** An app, and the calls that it has run. `before` may throw. */
export function openBank(before = () => {}, options = {}) {
  const calls = [];
  const serve =
    (result) =>
    (...args) => {
      const { id, attempt, correlationId, headers } = currentCall();
      before(...args);
      calls.push({ id, args, attempt, correlationId, headers });
      return result(...args);
    };
  const target = {
    pay: serve((account, cents) => ({ account, cents })),
    unlock: serve(() => undefined),
    note: [serve((text) => `text ${text}`), serve((number) => `number ${number}`)],
  };
  return { calls, app: defineApp({ services: [implement(Bank, target, options)] }) };
}
