import type { Contract } from '../../contract/contract.js';
import { sharedAcrossCopies } from '../../util/across-copies.js';

// They are kept by the app's list of contracts, since that list is what users hand to an endpoint or to another app.
const namesByList = sharedAcrossCopies('subscribedOnly', () => new WeakMap<readonly Contract[], readonly string[]>());

/** The names of the contracts in an app's list that it knows only from its subscribers. They are for publishing, not calling. */
export function subscribedOnlyIn(contracts: readonly Contract[]): readonly string[] {
  return namesByList.get(contracts) ?? [];
}

export function markSubscribedOnly(contracts: readonly Contract[], names: readonly string[]): void {
  namesByList.set(contracts, names);
}
