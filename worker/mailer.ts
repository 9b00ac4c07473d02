import { currentCall } from 'callbus';
import type { Mailer } from '../contracts/mailer.js';
import { serial } from './serial.js';
import type { Transaction } from './transaction.js';

export class MailerService implements Mailer {
  readonly #tx: Transaction;

  constructor(tx: Transaction) {
    this.#tx = tx;
  }

  async send(to: string, subject: string, text = ''): Promise<{ mailId: string }> {
    // Every delivery of a call has the same id, so it makes one mail.
    const mailId = `m-${serial(currentCall().id)}`;
    await this.#tx.insert('outbox', mailId, { to, subject, text });
    return { mailId };
  }
}
