import { callIdAt } from '../../contract/address.js';
import { newId } from '../../util/id.js';
import { encodeDescriptor } from '../../wire/descriptor/descriptor.js';
import { recordedMarks } from '../../wire/redaction/marks.js';
import { CONFLICT_REASON, type Fail } from '../disposition.js';
import type { Entry } from '../entry.js';
import { parkCommand, type EndCommand } from './command.js';

/* An orphan is a call that has no rightful row: its id or key is another call's, or its row is gone. It is parked. */

export function parkAsConflict(entry: Entry): EndCommand {
  const message = `${entry.interface}.${entry.descriptor?.method ?? ''}: ${CONFLICT_REASON}`;
  return parkUnderNewId(entry, { action: 'fail', error: { code: 'conflict', message }, attempts: 0, park: true });
}

/** The call loses its idempotency key too, since that may be what it clashed over. */
export function parkUnderNewId({ interface: name, descriptor: given, body }: Entry, failure: Fail): EndCommand {
  const id = newId();
  const descriptor = given && { ...given, id, idempotencyKey: undefined };
  return parkCommand(
    {
      id: callIdAt(name, id),
      interface: name,
      descriptor,
      body: descriptor ? encodeDescriptor(descriptor, Infinity) : body,
    },
    failure,
  );
}

/** A message that outlives its call's row must not simply run: the call may have been cancelled, or have run already. */
export function forgottenCall({ interface: name, descriptor }: Entry): Fail {
  const message =
    `${name}.${descriptor?.method ?? ''}: the ledger no longer has this call, so it may have been cancelled ` +
    'or have run already. Replay it if it should run, and raise "retention" above the longest backlog.';
  const error = { code: 'not_found', message, ...(descriptor && recordedMarks(descriptor)) } as const;
  return { action: 'fail', error, attempts: 0, park: descriptor?.mode !== 'request' };
}
