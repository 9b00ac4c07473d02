import { interfaceIn, subscriberIn } from '../../contract/address.js';
import type { Contract } from '../../contract/contract.js';
import { readableDescriptor } from '../../ledger/entry.js';
import type { Parked } from '../../transport/transport.js';
import { LongNumber, withoutPadding } from '../../wire/codec/json.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';
import { outlineOf, shownArgs, shownDescriptor } from '../../wire/redaction/sensitive.js';
import type { ParkedCall } from './types.js';

/**
 * The SDK gives a number with too many digits as text. HTTP and the command show the exact descriptor instead, in which it
 * is still a number, so that editing the call does not change its type.
 */
const exactDescriptors = new WeakMap<ParkedCall, Descriptor>();

/** A parked call as the SDK gives it. */
export function parkedCallOf(entry: Parked): ParkedCall {
  const { id, interface: address, method, attempts, error } = entry;
  const subscriber = subscriberIn(address);
  const call = {
    id,
    interface: interfaceIn(address),
    ...(subscriber !== undefined && { subscriber }),
    method,
    attempts,
    failedAt: new Date(entry.failedAt),
    error,
  };
  const descriptor = readableDescriptor(entry.body);
  if (!descriptor) return { ...call, descriptor, body: new Uint8Array(entry.body) };
  const asText = (_key: string, value: unknown): unknown => (value instanceof LongNumber ? value.text : value);
  const parked = { ...call, descriptor: JSON.parse(JSON.stringify(withoutPadding(descriptor), asText)) as Descriptor };
  exactDescriptors.set(parked, descriptor);
  return parked;
}

/**
 * A parked call as HTTP and the command give it, with nothing sensitive. The time is RFC 3339 text, `args` are by name
 * where the names are known, and of an unreadable body there are only `bodyBytes` and `bodyOutline`.
 */
export function parkedJson(parked: ParkedCall, contracts?: ReadonlyMap<string, Contract>): Record<string, unknown> {
  const { body, ...call } = parked;
  const [descriptor, { error }] = [exactDescriptors.get(parked) ?? call.descriptor, call];
  const contract = descriptor && contracts?.get(descriptor.interface);
  return {
    ...call,
    failedAt: call.failedAt.toISOString(),
    descriptor: descriptor && shownDescriptor(descriptor, contract, error),
    args: descriptor && shownArgs(descriptor, contract, error),
    bodyBytes: body?.length,
    bodyOutline: body && outlineOf(body),
  };
}
