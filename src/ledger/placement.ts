import { subscriberIn } from '../contract/address.js';
import type { Descriptor } from '../wire/descriptor/descriptor.js';
import type { Entry } from './entry.js';

/**
 * Ends the `ledger` field of a call that starts its life in the ledger's own queue. To a worker that does not know that
 * queue, the call seems to be recorded in another ledger, so it parks the call instead of running it without its rules.
 */
const QUEUED_SUFFIX = '+queue';

/** What a new call that is recorded in this ledger has in its `ledger` field. */
export function ledgerField(ledgerId: string, startsQueued: boolean): string {
  return startsQueued ? ledgerId + QUEUED_SUFFIX : ledgerId;
}

/** The id of the ledger in which a call's producer recorded it. */
export function ledgerIdOf(descriptor: Descriptor | undefined): string | undefined {
  return startsQueued(descriptor) ? descriptor?.ledger?.slice(0, -QUEUED_SUFFIX.length) : descriptor?.ledger;
}

/** Whether a call waits in the ledger's own queue from the start. Only then do its `group` and `debounce` count. */
export function startsQueued(descriptor: Descriptor | undefined): boolean {
  return descriptor?.ledger?.endsWith(QUEUED_SUFFIX) === true;
}

export function groupOf(descriptor: Descriptor | undefined): string | undefined {
  return startsQueued(descriptor) && typeof descriptor?.group === 'string' ? descriptor.group : undefined;
}

/**
 * The key that a call must hold in order to run. A debounced call has one of its own, so that it never overlaps the call
 * that it follows. That key names the principal, so that one caller cannot replace another's arguments.
 * Each subscriber has keys of its own, so that none waits for another.
 */
export function keyOf({ descriptor, interface: address }: Entry): string | undefined {
  if (descriptor?.debounce && startsQueued(descriptor)) {
    const { method, principal = '', debounce } = descriptor;
    return `debounce ${address}.${method} ${JSON.stringify([principal, debounce.key])}`;
  }
  const subscriber = descriptor?.key === undefined ? undefined : subscriberIn(address);
  return subscriber === undefined ? descriptor?.key : `@${subscriber} ${descriptor?.key ?? ''}`;
}
