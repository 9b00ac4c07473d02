import { CallError } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import type { JsonSchema } from '../../contract/json-schema.js';

const text = (description: string, maxLength: number = LIMITS.idBytes): JsonSchema => ({
  description,
  type: 'string',
  minLength: 1,
  maxLength,
});
const names = (description: string): JsonSchema => ({ description, type: 'array', items: { type: 'string' } });
const instant = (description: string): JsonSchema => ({ description, type: 'string', format: 'date-time' });

/** What every descriptor is held to. `contracts/descriptor.schema.json` is this, written out. */
export const DESCRIPTOR_SCHEMA = {
  $schema: 'https://json-schema.org/draft/2020-12/schema',
  title: 'Descriptor',
  description: 'One method call, as callbus carries it. Unknown fields are kept.',
  type: 'object',
  required: ['interface', 'method'],
  properties: {
    v: { description: 'The version of this format.', const: 1 },
    id: text('Names the call. It is made up if it is absent.'),
    interface: text('The name of a contract, such as shop.Billing.', LIMITS.nameBytes),
    method: text('The name of one of its methods.', LIMITS.nameBytes),
    argTypes: names("The names of the arguments' types, which choose among overloads."),
    typeArgs: names("The names of a generic method's type arguments."),
    args: {
      description: 'The arguments: an array by position, or an object by parameter name.',
      anyOf: [{ type: 'array' }, { type: 'object' }],
    },
    sensitive: {
      description: 'The positions or names of the arguments that are never shown, or true for all of them.',
      anyOf: [{ const: true }, { type: 'array', items: { anyOf: [{ type: 'integer' }, { type: 'string' }] } }],
    },
    argNames: names('The parameters\' names, beside "sensitive". That of a rest parameter starts with three dots.'),
    mode: {
      description:
        'A sent call is retried and parked; a request fails to its caller; a check is validated and answered, but not run. Absent, a reply address decides.',
      enum: ['send', 'request', 'check'],
    },
    correlationId: text('Shared by the calls that belong together.'),
    parentId: text('The call that made this one.'),
    deadline: instant('The call is not started after this time.'),
    notBefore: instant('The call is not started before this time.'),
    key: text('Calls with the same key run one at a time, in order.'),
    // These two have no type here, since a call that is already queued may have a field of its own by either name.
    group: {
      description:
        'A string. Groups take turns, and each has its own limits. It counts only over HTTP, the SDK or the command.',
    },
    debounce: {
      description:
        'An object with "key", "period" and perhaps "maxWait". A repeat replaces the waiting call of that key. It counts only where "group" does.',
    },
    priority: { description: 'A high call passes a backlog.', enum: ['normal', 'high'] },
    idempotencyKey: text('The same key gives the same call.'),
    principal: text('On whose behalf the call is made. Over HTTP it is the name of the token.'),
    ledger: text('The ledger in which the SDK recorded the call. A worker without that ledger does not run it.'),
    headers: {
      description: 'Text for the service and its interceptors.',
      type: 'object',
      additionalProperties: { type: 'string' },
    },
    signature: text('Proves that a holder of a signing key wrote exactly these bytes. It is the last field.'),
  },
} as const satisfies JsonSchema & { properties: object };

/** The error for a descriptor that breaks its format. */
export function invalidDescriptor(reason: string): CallError {
  return new CallError(
    'invalid_descriptor',
    `The descriptor cannot be read: ${reason}${reason.endsWith('?') ? '' : '.'}`,
  );
}
