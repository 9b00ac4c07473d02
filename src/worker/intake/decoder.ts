import { messageOf, recordError, type ErrorRecord } from '../../call/error-record.js';
import { CallError, type ErrorCode } from '../../call/errors.js';
import type { Settings } from '../../client/settings.js';
import { subscriberIn } from '../../contract/address.js';
import type { Hold } from '../../ledger/entry.js';
import type { Delivery, Lane } from '../../transport/transport.js';
import type { Catalog } from '../../wire/catalog.js';
import { decodeDescriptor, type Descriptor } from '../../wire/descriptor/descriptor.js';
import { HeldCall } from '../policy/held-call.js';
import type { Unreadable } from '../settle/settlement.js';

/** Where a delivery came from. A queue that carries many interfaces has an empty `interface`. */
export interface DeliverySource {
  readonly interface: string;
  readonly lane: Lane;
  /** Present if it is from the ledger's own queue. */
  readonly hold?: Hold;
}

/** Reads a delivery and verifies its HMAC. None of the user's code runs here, and it never throws. */
export function decodeDelivery(
  delivery: Delivery,
  source: DeliverySource,
  catalog: Catalog,
  { maxBytes, signer }: Pick<Settings, 'maxBytes' | 'signer'>,
): HeldCall | Unreadable {
  let descriptor: Descriptor;
  try {
    descriptor = decodeDescriptor(delivery.body, maxBytes);
  } catch (thrown) {
    return { interface: source.interface, error: recordThrown(thrown, 'invalid_descriptor') };
  }
  const contract = catalog.find(descriptor.interface);
  const isOwnQueue = subscriberIn(source.interface) !== undefined || (!contract && source.interface !== '');
  const home = isOwnQueue ? source.interface : descriptor.interface;
  const reason = signer?.whyRejected(delivery.body);
  if (reason !== undefined) {
    const error = new CallError('unauthenticated', `${descriptor.interface}.${descriptor.method}: ${reason}`);
    return { interface: home, error: recordError(error), claimed: descriptor };
  }
  catalog.mark(descriptor);
  const call = new HeldCall(delivery, descriptor, source.lane, home, contract);
  call.hold = source.hold;
  return call;
}

/** Whatever goes wrong in reading one message becomes that message's error, so that the worker goes on. */
export function recordThrown(thrown: unknown, code: ErrorCode): ErrorRecord {
  return recordError(thrown instanceof CallError ? thrown : new CallError(code, messageOf(thrown), { cause: thrown }));
}
