import { currentCall, type Implementation, type Infer } from 'callbus';
import { AlreadyCharged, CardDeclined, NotFound, type Billing, type Invoice } from '../contracts/billing.js';
import { serial } from './serial.js';
import type { Transaction } from './transaction.js';

const MAX_CARD_CENTS = 100_000n;

type Invoice = Infer<typeof Invoice>;

interface ChargeRow {
  receiptId: string;
  cents: string;
}

interface InvoiceRow {
  id: number;
  orderId: string;
  email: string;
  cents: string;
}

export class BillingService implements Implementation<typeof Billing> {
  readonly #tx: Transaction;

  constructor(tx: Transaction) {
    this.#tx = tx;
  }

  async charge(orderId: string, cents: bigint, at?: Date): Promise<{ receiptId: string }> {
    // A call is delivered at least once, so it may have run before.
    const earlier = await this.#tx.get<ChargeRow>('charges', orderId);
    if (earlier) {
      if (BigInt(earlier.cents) !== cents) throw new AlreadyCharged({ cents: BigInt(earlier.cents) });
      return { receiptId: earlier.receiptId };
    }

    const receiptId = `r-${serial(orderId)}`;
    await this.#tx.insert('charges', orderId, { receiptId, cents: String(cents), at });
    // A throw aborts the channel, which takes back the record above.
    if (cents > MAX_CARD_CENTS) throw new CardDeclined({ reason: `over the limit of ${MAX_CARD_CENTS} cents` });
    currentCall().log.info({ event: 'card_accepted', orderId, receiptId }, 'card accepted');
    return { receiptId };
  }

  async refund(receiptId: string): Promise<void> {
    await this.#tx.insert('refunds', receiptId, { receiptId });
  }

  async tag(orderId: string, ...tags: string[]): Promise<void> {
    for (const tag of tags) await this.#tx.insert(`tags/${orderId}`, tag, { orderId, tag });
  }

  async invoice(orderId: string, email: string): Promise<Invoice> {
    const charge = await this.#tx.get<ChargeRow>('charges', orderId);
    if (!charge) throw new NotFound({ what: `a charge for the order ${orderId}` });
    const row = { id: serial(orderId, email), orderId, email, cents: charge.cents };
    await this.#tx.insert('invoices', String(row.id), row);
    return this.#toInvoice(row);
  }

  /** One function for each overload, in the contract's order. */
  readonly find = [(id: number) => this.#byId(id), (email: string) => this.#byEmail(email)] as const;

  async #byId(id: number): Promise<Invoice> {
    const row = await this.#tx.get<InvoiceRow>('invoices', String(id));
    if (!row) throw new NotFound({ what: `the invoice ${id}` });
    return this.#toInvoice(row);
  }

  async #byEmail(email: string): Promise<Invoice[]> {
    const invoices = [];
    for (const id of await this.#tx.ids('invoices')) invoices.push(await this.#byId(Number(id)));
    return invoices.filter((invoice) => invoice.email === email);
  }

  async #toInvoice(row: InvoiceRow): Promise<Invoice> {
    return { ...row, cents: BigInt(row.cents), tags: await this.#tx.ids(`tags/${row.orderId}`) };
  }
}
