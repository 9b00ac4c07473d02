import type { Contract } from '../contract/contract.js';

/** The contracts that this process has called or serves, by name and by alias. */
export class KnownContracts extends Map<string, Contract> {
  learn(contract: Contract): void {
    if (this.get(contract.name) === contract) return;
    for (const name of [contract.name, ...contract.aliases]) this.set(name, contract);
  }
}
