import { contract, defineApp, method, param, t } from 'callbus';

const { CURRENCY } = process.env;
const added = CURRENCY ? [(CURRENCY === 'optional' ? param.optional : param)('currency', t.String())] : [];

export const Billing = contract('check.Billing', {
  charge: method({ params: [param('order', t.String()), ...added] }),
});

export default defineApp({ contracts: [Billing] });
