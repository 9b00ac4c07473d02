import { contract, currentCall, method, param, subscribe, t } from 'callbus';
import { describeEachLedger } from '../ledger/harness.js';
import { describeRabbit, rabbitSite } from '../support/index.js';

const order = [param('order', t.String())];

export const Orders = contract('events.Orders', {
  placed: method({ params: order }),
  shipped: method({ params: order }),
  total: method({ params: order, returns: t.Integer() }),
});
export const placed = (id) => (orders) => orders.placed(id);

/** Subscribers have one of these names, so that their queues can be deleted after a test. */
const ADDRESSES = ['mailer', 'audit', 'stock'].map((name) => `${Orders.name}@${name}`);

export const withQueues = (site) => ({
  ...site,
  fresh: () => site.fresh(...ADDRESSES),
});

/** Runs a suite on all four set-ups. */
export function describeEachSetUp(name, suite) {
  describeEachLedger(name, (site) => suite(withQueues(site)));
  describeRabbit(`${name} (RabbitMQ alone)`, () => suite(withQueues(rabbitSite)));
}

/** A subscriber to `placed` that writes `name order` into `heard`, after `act` if there is one. */
export function listener(name, heard, act, options) {
  const target = {
    async placed(id) {
      await act?.(id, currentCall());
      heard.push(`${name} ${id}`);
    },
  };
  return subscribe(name, Orders, target, options);
}
