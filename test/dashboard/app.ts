// The app that the dashboard's tests watch. One test also runs a copy of this file, as a user's own app.
import { contract, currentCall, defineApp, implement, method, param, schedule, t } from 'callbus';

export const MARKUP = '<b>it\'s "bold"</b></script>\n`${1}` */';

export const Pay = contract('dash.Pay', {
  charge: method({
    params: [
      param('note', t.String()),
      param('cents', t.BigInt()),
      param('currency', t.String({ maxLength: 3 })),
      param.optional('card', t.String(), { sensitive: true }),
    ],
    returns: t.String(),
  }),
  order: method({ params: [param('depth', t.Integer())] }),
  fail: method({ params: [param('why', t.String())] }),
});

/** No worker serves it. */
export const Ship = contract('dash.Ship', { book: method({}) });

/** `world.charged` gathers the charges, and while `world.broken` holds, `fail` fails. */
export function appFor(world, { schedules = true } = {}) {
  const target = (scope) => ({
    charge(note, cents, currency, card) {
      if (!world.currencies.includes(currency)) throw new RangeError(`No ${cents} ${currency} for ${note}`);
      world.charged.push([note, cents, currency, card]);
      return `paid ${cents}`;
    },
    order(depth) {
      if (depth > 0) scope.send(Pay, (pay) => pay.order(depth - 1));
    },
    fail(why) {
      currentCall().log.warn({ tries: currentCall().attempt }, `Looking at ${why}`);
      if (world.broken) throw Object.assign(new Error(`It is ${why}.`), { name: why });
    },
  });
  return defineApp({
    services: [implement(Pay, target, { retry: { attempts: 2, delay: 1 } })],
    schedules: schedules ? [schedule('yearly', '0 3 1 1 *', Pay, (pay) => pay.order(0))] : [],
  });
}

export default appFor({ currencies: process.env.CURRENCIES?.split(',') ?? [], charged: [] });
