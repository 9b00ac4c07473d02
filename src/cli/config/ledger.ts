import { openProducer } from '../../client/connect.js';
import type { Producer } from '../../client/producer.js';
import type { Ledger } from '../../ledger/ledger.js';
import { requireLedger } from '../../ledger/required.js';
import { learnAppContracts } from '../app/contracts.js';
import { configuring, withJsonFailure } from '../failure.js';
import { withProducer } from './bus.js';
import type { BusFlags } from './flags.js';

/** The flags of any command that needs the ledger. */
export interface LedgerFlags extends BusFlags {
  app?: string;
  json?: boolean;
}

/** Runs `work` with a connected producer that has a ledger and knows the contracts of `--app`, and closes it afterwards. */
export function withLedger<T>(
  flags: LedgerFlags,
  work: (producer: Producer, ledger: Ledger) => Promise<T>,
): Promise<T> {
  return withJsonFailure(flags.json, () =>
    withProducer(flags, async (producer) => {
      const ledger = requireLedger(producer.ledger, 'This command');
      await learnAppContracts(producer, flags.app);
      await openProducer(producer, { patient: false });
      return configuring(() => work(producer, ledger));
    }),
  );
}
