import { defineApp, implement } from 'callbus';
import { Billing } from '../contracts/billing.js';
import { Mailer } from '../contracts/mailer.contract.js';
import { BillingService } from './billing.js';
import { MailerService } from './mailer.js';
import { transaction } from './transaction.js';

// Each call gets a service and a transaction of its own, which commits only if the method returns a valid result.
export default defineApp({
  services: [
    implement(Billing, async (scope) => new BillingService(await scope.use(transaction)), { timeout: '30s' }),
    implement(Mailer, async (scope) => new MailerService(await scope.use(transaction)), { concurrency: 4 }),
  ],
});
