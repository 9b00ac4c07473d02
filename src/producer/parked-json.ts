import type { Contract } from '../contract/contract.js';
import { outlineOf, shownArgs, shownDescriptor } from '../wire/sensitive.js';
import type { ParkedCall } from './parked.js';

/**
 * A parked call as HTTP and the command give it, with nothing sensitive. The time is RFC 3339 text, `args` are by name
 * where the names are known, and of an unreadable body there are only `bodyBytes` and `bodyOutline`.
 */
export function parkedJson(
  { body, ...call }: ParkedCall,
  contracts?: ReadonlyMap<string, Contract>,
): Record<string, unknown> {
  const { descriptor, error } = call;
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
