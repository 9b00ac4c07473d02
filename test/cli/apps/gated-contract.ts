import { contract, method, param, t } from 'callbus';

export const Gated = contract('cli.Gated', {
  /** Stages a record, then waits at the gate `method`. With `fail`, it throws after that. */
  write: method({ params: [param('key', t.String()), param.optional('fail', t.Boolean())], returns: t.String() }),
  /** Returns at once. Its channel waits at the gate `close`. */
  closeSlowly: method({ returns: t.String() }),
  echo: method({ params: [param('amount', t.BigInt())], returns: t.Unknown() }),
});
