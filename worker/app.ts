import { defineApp, implement, subscribe } from 'callbus';
import { Billing } from '../contracts/billing.js';
import { Checkout, Orders, Review } from '../contracts/checkout.js';
import { Mailer } from '../contracts/mailer.contract.js';
import { BillingService } from './billing.js';
import { checkout } from './checkout.js';
import { MailerService } from './mailer.js';
import { transaction } from './transaction.js';

// Each call gets a service and a transaction of its own, which commits only if the method returns a valid result.
export default defineApp({
  services: [
    implement(Billing, async (scope) => new BillingService(await scope.use(transaction)), { timeout: '30s' }),
    implement(Mailer, async (scope) => new MailerService(await scope.use(transaction)), { concurrency: 4 }),
    implement(Checkout, checkout),
    subscribe('mailer', Orders, (scope) => ({
      placed: (orderId, email) => void scope.send(Mailer, (mailer) => mailer.send(email, `Thank you for ${orderId}`)),
    })),
    subscribe('warehouse', Orders, async (scope) => {
      const tx = await scope.use(transaction);
      return { placed: (orderId) => tx.insert('parcels', orderId, { orderId }) };
    }),
  ],
  contracts: [Review],
});
