import type { Contract } from '../../contract/contract.js';
import { overloadsOf } from '../../wire/catalog.js';
import { fromReplyError, type Reply } from '../../wire/descriptor/reply.js';
import type { Resolved } from '../../wire/overloads/overloads.js';
import { hasTypes } from '../../wire/overloads/type-names.js';

/** A reply is read by the overload that really ran, which a worker with a newer contract may have chosen differently. */
export function readReply(reply: Reply, contract: Contract, { codec: meant }: Resolved): unknown {
  const { argTypes } = reply;
  const ran =
    argTypes && !hasTypes(meant, argTypes)
      ? overloadsOf(contract, meant.signature.method).find((codec) => hasTypes(codec, argTypes))
      : undefined;
  if (!reply.ok) throw fromReplyError(reply.id, reply.error, ran ?? meant);
  return (ran ?? meant).decodeResult(reply.result);
}
