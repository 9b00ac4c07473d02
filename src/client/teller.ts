import { CallError } from '../call/errors.js';
import type { Ledger } from '../ledger/ledger.js';
import { requireLedger } from '../ledger/required.js';
import { MAX_TELLS } from '../ledger/workflow/types.js';
import { quote } from '../util/text.js';
import { describeCall } from '../wire/catalog.js';
import type { Resolved } from '../wire/overloads/overloads.js';
import type { CallBuilder } from './send/builder.js';
import { checked, unknownCall } from './tracker.js';

/** Sends workflows the messages that they wait for. */
export class Teller {
  readonly #ledger: Pick<Ledger, 'workflows'> | undefined;
  readonly #builder: CallBuilder;

  constructor(ledger: Pick<Ledger, 'workflows'> | undefined, builder: CallBuilder) {
    this.#ledger = ledger;
    this.#builder = builder;
  }

  /** A message is stored as a descriptor that names its call as its parent. It is signed, so it is of no use to another. */
  async tell(id: string, message: Resolved): Promise<void> {
    const { workflows } = requireLedger(this.#ledger, 'Telling a workflow');
    const { name } = message.codec;
    const body = this.#builder.encode({ ...describeCall(message), mode: 'check', parentId: checked(id) });
    const answer = await workflows.tell(id, name, body);
    if (answer === 'unknown') throw unknownCall(id);
    if (answer === 'ended')
      throw new CallError('conflict', `${name}: the call ${quote(id)} has ended, and waits for nothing.`, { id });
    if (answer === 'full') {
      const cause = `the call ${quote(id)} has ${MAX_TELLS} messages that it has not waited for. Let it catch up.`;
      throw new CallError('too_large', `${name}: ${cause}`, { id });
    }
  }
}
