import { contract, fault, method, param, t } from 'callbus';
import { AlreadyCharged, CardDeclined, Cents, Email, OrderId } from './billing.js';

export const Rejected = fault('Rejected', t.Object({ reason: t.String() }));

export const Checkout = contract('shop.Checkout', {
  run: method({
    description:
      'A workflow. It charges an order, and above 50,000 cents waits two days for a review. If that fails, it refunds.',
    params: [param('orderId', OrderId), param('cents', Cents), param('email', Email)],
    returns: t.Object({ receiptId: t.String() }),
    faults: [CardDeclined, AlreadyCharged, Rejected],
  }),
});

/** What a checkout waits to be told. Nobody implements it. */
export const Review = contract('shop.Review', {
  decide: method({ description: 'Approves or rejects a large order.', params: [param('approved', t.Boolean())] }),
});

/** Events. */
export const Orders = contract('shop.Orders', {
  placed: method({
    description: 'An event: an order is paid for and approved.',
    params: [param('orderId', OrderId), param('email', Email)],
  }),
});
