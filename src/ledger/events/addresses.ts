import { addressOf } from '../../contract/address.js';
import type { StoredSubscription } from '../../transport/transport.js';

/** The addresses of a subscription: one for each name of its interface. */
export function addressesOf({ name, interface: current, aliases }: StoredSubscription): string[] {
  return [current, ...aliases].map((interfaceName) => addressOf(interfaceName, name));
}
