import type { ErrorRecord } from '../../call/error-record.js';
import { callIdAt } from '../../contract/address.js';
import { replyOf } from '../../ledger/status.js';
import type { Delivery, Settlement } from '../../transport/transport.js';
import { newId } from '../../util/id.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';
import { encodeFailure, encodeSuccess } from '../../wire/descriptor/reply.js';
import type { HeldCall } from '../policy/held-call.js';
import type { FinalDisposition } from '../policy/outcome.js';

const ACKNOWLEDGE: Settlement = {};

/** A message that cannot be read or trusted. `claimed` is what it says of itself, if it is a descriptor at all. */
export interface Unreadable {
  readonly interface: string;
  readonly error: ErrorRecord;
  readonly claimed?: Descriptor;
}

/** The messages that carry out a disposition. Child calls and parked calls that the ledger has recorded need none. */
export function settlementOf(call: HeldCall, disposition: FinalDisposition, now: number): Settlement {
  const { id, descriptor } = call;
  const { body, replyTo } = call.delivery;
  const recorded = disposition.ledger === 'recorded';
  switch (disposition.action) {
    case 'complete':
      if (!replyTo && (recorded || disposition.children.length === 0)) return ACKNOWLEDGE;
      return {
        publish: recorded ? [] : disposition.children,
        replies: replyTo && [{ to: replyTo, body: encodeSuccess(id, disposition.result, disposition.argTypes) }],
      };
    case 'fail': {
      const { error, data = error.data, attempts, argTypes } = disposition;
      const parked = {
        id,
        interface: call.address,
        method: descriptor.method,
        body,
        attempts,
        failedAt: now,
        error,
      };
      return {
        park: disposition.park && !recorded ? [parked] : [],
        replies: replyTo && [{ to: replyTo, body: encodeFailure(id, { ...error, data }, argTypes) }],
      };
    }
    case 'requeue': {
      const { lane, notBefore } = disposition;
      const metadata = descriptor.id === undefined ? { ...disposition.metadata, id } : disposition.metadata;
      return { publish: [{ id, interface: call.home, lane, body, metadata, notBefore, replyTo, once: call.once }] };
    }
    case 'suspend':
      return ACKNOWLEDGE;
    case 'drop':
      if (!replyTo || disposition.stored === undefined) return ACKNOWLEDGE;
      return { replies: [{ to: replyTo, body: replyOf(id, disposition.stored) }] };
  }
}

/** An unreadable message is parked, and whoever gave a reply address is told as well. */
export function unreadableSettlement(
  { body, metadata, replyTo }: Delivery,
  unreadable: Unreadable,
  now: number,
): Settlement {
  const { interface: name, error, claimed } = unreadable;
  const id = claimed?.id === undefined ? (metadata.id ?? newId()) : callIdAt(name, claimed.id);
  // No contract has said which of its arguments are sensitive, so all are.
  const record: ErrorRecord = { ...error, sensitive: true };
  return {
    park: [
      {
        id,
        interface: name,
        method: claimed?.method ?? '',
        body,
        attempts: metadata.attempts,
        failedAt: now,
        error: record,
      },
    ],
    replies: replyTo && [{ to: replyTo, body: encodeFailure(id, error, undefined) }],
  };
}
