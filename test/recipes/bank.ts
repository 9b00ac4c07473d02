import { contract, fault, method, param, t } from 'callbus';

export const Overdrawn = fault('Overdrawn', t.Object({ account: t.String() }));

export const Bank = contract('recipes.Bank', {
  balance: method({ params: [param('account', t.String())], returns: t.BigInt() }),
  transfer: method({
    params: [param('from', t.String()), param('to', t.String()), param('cents', t.BigInt({ minimum: 1n }))],
    faults: [Overdrawn],
  }),
});
