import type { Implementation, Scope } from 'callbus';
import { Billing } from '../contracts/billing.js';
import { Orders, Rejected, Review, type Checkout } from '../contracts/checkout.js';

const MAX_UNREVIEWED_CENTS = 50_000n;

/** While it waits for its review, a checkout is only rows in the ledger. It is then run again from the top. */
export function checkout(scope: Scope): Implementation<typeof Checkout> {
  return {
    async run(orderId, cents, email): Promise<{ receiptId: string }> {
      const receipt = await scope.step('charge', Billing, (billing) => billing.charge(orderId, cents), {
        undo: (billing, { receiptId }) => billing.refund(receiptId),
      });
      if (cents > MAX_UNREVIEWED_CENTS) {
        const [approved] = (await scope.wait('review', Review, 'decide', { timeout: '2d' })) ?? [];
        if (!approved) throw new Rejected({ reason: approved === false ? 'the review said no' : 'nobody reviewed it' });
      }
      await scope.step('invoice', Billing, (billing) => billing.invoice(orderId, email));
      scope.publish(Orders, (orders) => orders.placed(orderId, email));
      return receipt;
    },
  };
}
