import { CallError } from '../call/errors.js';
import type { Ledger } from './ledger.js';

/** Returns the ledger, or throws `needs_store`. `feature` starts the sentence of the error. */
export function requireLedger<Part extends Partial<Ledger>>(ledger: Part | undefined, feature: string): Part {
  if (ledger) return ledger;
  throw new CallError('needs_store', `${feature} needs the ledger. Set CALLBUS_STORE, as in postgres://host/database.`);
}
