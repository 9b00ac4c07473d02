import { contract, fault, method, param, t } from 'callbus';

/** Letters, digits, `_`, `.` and `-`. The example's worker uses such words as the names of files. */
const word = { pattern: '^\\w[\\w.-]*$', maxLength: 100 };

export const OrderId = t.String({ ...word, examples: ['o-1'] });
export const Cents = t.BigInt({ minimum: 1n, examples: ['1200'] });
export const Email = t.String({ format: 'email' });

export const Invoice = t.Object(
  { id: t.Integer(), orderId: OrderId, email: Email, cents: Cents, tags: t.Array(t.String()) },
  { title: 'Invoice' },
);

export const CardDeclined = fault('CardDeclined', t.Object({ reason: t.String() }));
export const AlreadyCharged = fault('AlreadyCharged', t.Object({ cents: Cents }));
export const NotFound = fault('NotFound', t.Object({ what: t.String() }));

export const Billing = contract('shop.Billing', {
  charge: method({
    description: 'Charges an order once, however often it is called. More than 100,000 cents is declined.',
    params: [param('orderId', OrderId), param('cents', Cents), param.optional('at', t.Date())],
    returns: t.Object({ receiptId: t.String() }),
    faults: [CardDeclined, AlreadyCharged],
    idempotent: true,
  }),
  refund: method({
    description: 'Pays a charge back.',
    params: [param('receiptId', t.String(word))],
    idempotent: true,
  }),
  tag: method({
    description: 'Adds tags to an order.',
    params: [param('orderId', OrderId), param.rest('tags', t.String(word))],
    idempotent: true,
  }),
  invoice: method({
    description: 'Makes out the invoice of a charged order to an address.',
    params: [param('orderId', OrderId), param('email', Email)],
    returns: Invoice,
    faults: [NotFound],
    idempotent: true,
  }),
  find: [
    method({ params: [param('id', t.Integer())], returns: Invoice, faults: [NotFound], idempotent: true }),
    method({ params: [param('email', Email)], returns: t.Array(Invoice), idempotent: true }),
  ],
});
