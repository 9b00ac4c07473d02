import { LIMITS } from '../call/limits.js';
import { isInterfaceName } from './contract.js';

/*
 * An address names a set of queues. A service's is its interface, such as `shop.Orders`. A subscriber's adds its own name,
 * as in `shop.Orders@mailer`. Wherever the transport and the ledger speak of an interface, they mean an address, so a
 * subscriber has all that a service has. Descriptors only ever name the interface.
 */

const SUBSCRIBER_NAME = /^[\p{L}\p{N}_-]+(\.[\p{L}\p{N}_-]+)*$/u;

export function isSubscriberName(name: unknown): name is string {
  return typeof name === 'string' && SUBSCRIBER_NAME.test(name);
}

export function addressOf(interfaceName: string, subscriber: string | undefined): string {
  return subscriber === undefined ? interfaceName : `${interfaceName}@${subscriber}`;
}

export function subscriberIn(address: string): string | undefined {
  const at = address.indexOf('@');
  return at === -1 ? undefined : address.slice(at + 1);
}

export function interfaceIn(address: string): string {
  return address.split('@', 1)[0] ?? '';
}

export function isAddress(address: unknown): address is string {
  if (typeof address !== 'string' || Buffer.byteLength(address) > LIMITS.nameBytes) return false;
  const subscriber = subscriberIn(address);
  return isInterfaceName(interfaceIn(address)) && (subscriber === undefined || isSubscriberName(subscriber));
}

/** The id of a call at an address. Each subscriber's delivery of an event is a call of its own, such as `4f1c…@mailer`. */
export function callIdAt(address: string, id: string): string {
  return addressOf(id, subscriberIn(address));
}
