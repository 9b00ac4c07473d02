import { newId } from '../../util/id.js';
import type { ErrorRecord } from '../../call/error-record.js';
import { replyOf } from '../../ledger/status.js';
import type { Delivery, Settlement } from '../../transport/transport.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';
import { encodeFailure, encodeSuccess } from '../../wire/descriptor/reply.js';
import type { Fate } from '../policy/policy.js';
import type { HeldCall } from '../policy/held-call.js';

const ACKNOWLEDGE: Settlement = {};

/** What the transport must store and send for a call's fate to be sealed. */
export function settlementOf(held: HeldCall, fate: Fate, now: number): Settlement {
  const { id, descriptor, isRequest } = held;
  const { body, replyTo } = held.delivery;
  switch (fate.kind) {
    case 'succeeded':
      if (!replyTo && (fate.recorded || fate.children.length === 0)) return ACKNOWLEDGE;
      return {
        publish: fate.recorded ? [] : fate.children.map(({ message }) => message),
        replies: replyTo && [{ to: replyTo, body: encodeSuccess(id, fate.result, fate.argTypes) }],
      };
    case 'failed': {
      const { error, data = error.data, attempts } = fate;
      const { interface: interfaceName, method } = descriptor;
      return {
        park:
          isRequest || fate.recorded
            ? []
            : [{ id, interface: interfaceName, method, body, attempts, failedAt: now, error }],
        replies: replyTo && [{ to: replyTo, body: encodeFailure(id, { ...error, data }, fate.argTypes) }],
      };
    }
    case 'settled':
      if (!replyTo || fate.outcome === undefined) return ACKNOWLEDGE;
      return { replies: [{ to: replyTo, body: replyOf(id, fate.outcome) }] };
    case 'again': {
      const { lane, notBefore } = fate;
      const trail = descriptor.id === undefined ? { ...fate.trail, id } : fate.trail;
      return { publish: [{ id, interface: held.home, lane, body, trail, notBefore, replyTo, once: held.once }] };
    }
  }
}

/** Bytes that cannot be read or trusted are parked, and whoever gave a reply address is told as well. */
export function unreadableSettlement(
  { body, trail, replyTo }: Delivery,
  interfaceName: string,
  error: ErrorRecord,
  now: number,
  claimed?: Descriptor,
): Settlement {
  const id = claimed?.id ?? trail.id ?? newId();
  // No contract has been asked which of its arguments are sensitive.
  const record: ErrorRecord = { ...error, sensitive: true };
  return {
    park: [
      {
        id,
        interface: interfaceName,
        method: claimed?.method ?? '',
        body,
        attempts: trail.attempts,
        failedAt: now,
        error: record,
      },
    ],
    replies: replyTo && [{ to: replyTo, body: encodeFailure(id, error, undefined) }],
  };
}
