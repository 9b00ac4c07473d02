import { CallError } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import { isAddress } from '../../contract/address.js';
import { readableDescriptor } from '../../ledger/entry.js';
import { FRESH_METADATA, type Outgoing, type Parked } from '../../transport/transport.js';
import { quote } from '../../util/text.js';
import { instantOf } from '../../wire/codec/instant.js';
import { encodeDescriptor, type Descriptor } from '../../wire/descriptor/descriptor.js';
import { isSigned, type Signer } from '../../wire/descriptor/signing.js';
import type { Settings } from '../settings.js';

/** New arguments for a parked call. `of` is the body that they were validated against. */
export interface Correction {
  readonly of: Buffer;
  readonly descriptor: Descriptor;
}

/** The message that replays a parked call: its original bytes, unless it is corrected or its deadline must be lifted. */
export function replayMessage(
  parked: Parked,
  settings: Pick<Settings, 'maxBytes' | 'signer' | 'now'>,
  correction?: Correction,
): Outgoing {
  const { id, interface: interfaceName } = parked;
  // An id can be parked twice, and one call's signature must not vouch for the other's arguments.
  if (correction && !correction.of.equals(parked.body)) {
    throw new CallError('conflict', `The parked call ${quote(id)} changed while it was corrected. Try again.`, { id });
  }
  if (!isAddress(interfaceName)) {
    const reason = 'names no interface, so it has no queue to go back to. Send a new call, and discard it.';
    throw new CallError('invalid_descriptor', `The parked message ${quote(id)} ${reason}`, { id });
  }
  const descriptor = correction?.descriptor ?? readableDescriptor(parked.body);
  // A deadline that has passed would only park the call again.
  const expired =
    parked.error.code === 'deadline_exceeded' || (instantOf(descriptor?.deadline) ?? Infinity) <= settings.now();
  const rewritten = descriptor && expired ? { ...descriptor, deadline: undefined } : correction?.descriptor;
  const body = rewritten
    ? reencode(rewritten, parked.body, correction ? settings.maxBytes : LIMITS.maxBytes, settings.signer)
    : parked.body;
  const metadata = descriptor?.id === undefined ? { ...FRESH_METADATA, id } : undefined;
  return { id, interface: interfaceName, lane: descriptor?.priority ?? 'normal', body, metadata };
}

/** The new bytes are signed only if the original ones were, so that a replay vouches for no forgery. */
function reencode(descriptor: Descriptor, original: Buffer, maxBytes: number, signer: Signer | undefined): Buffer {
  const body = encodeDescriptor({ ...descriptor, signature: undefined }, maxBytes - (signer?.overhead ?? 0));
  if (signer) return signer.hasSigned(original) ? signer.sign(body) : body;
  if (!isSigned(original)) return body;
  const remedy = 'Set CALLBUS_SIGNING_KEYS as the workers have it, or replay it over HTTP.';
  throw new CallError('unauthenticated', `The parked call is signed, and this replay would change it. ${remedy}`);
}
