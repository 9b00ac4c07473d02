import { newId } from '../../util/id.js';
import { encodeDescriptor } from '../../wire/descriptor/descriptor.js';
import { recordedMarks } from '../../wire/redaction/marks.js';
import type { Change } from './command.js';
import type { Entry } from '../entry.js';
import type { Ending } from './state-machine.js';

/* How a call is parked when it has no rightful row: its id or key is another's, or its row is gone. */

export const CONFLICT =
  'its id or idempotency key belongs to a call with other arguments. Use a new one for a new call.';

/** A call whose id or idempotency key is another's can only be kept under a new id. */
export function parkedAsConflict(entry: Entry): Change {
  const message = `${entry.interface}.${entry.descriptor?.method ?? ''}: ${CONFLICT}`;
  return parkedApart(entry, { kind: 'failed', error: { code: 'conflict', message }, attempts: 0, park: true });
}

export function parkedApart({ interface: interfaceName, descriptor: given, body }: Entry, ending: Ending): Change {
  const id = newId();
  const descriptor = given && { ...given, id, idempotencyKey: undefined };
  const entry = {
    id,
    interface: interfaceName,
    descriptor,
    body: descriptor ? encodeDescriptor(descriptor, Infinity) : body,
  };
  return { type: 'end', id, entry, recorded: false, claim: undefined, ending, children: [] };
}

/** Only a call that has ended is pruned, so a message that outlives its record may be that of a cancelled call. */
export function forgotten({ interface: interfaceName, descriptor }: Entry): Ending {
  const message =
    `${interfaceName}.${descriptor?.method ?? ''}: the ledger no longer has this call, so it may have been cancelled ` +
    'or have run already. Replay it if it should run, and raise "retention" above the longest backlog.';
  const error = { code: 'not_found', message, ...(descriptor && recordedMarks(descriptor)) } as const;
  return { kind: 'failed', error, attempts: 0, park: descriptor?.mode !== 'request' };
}
