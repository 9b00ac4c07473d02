import { contract, method, param, t } from 'callbus';

export const Mailer = contract('shop.Mailer', {
  send: method({
    description: 'Puts a mail in the outbox.',
    params: [
      param('to', t.String({ format: 'email' })),
      param('subject', t.String({ maxLength: 200 })),
      param.optional('text', t.String(), { sensitive: true }),
    ],
    returns: t.Object({ mailId: t.String() }),
    idempotent: true,
  }),
});
