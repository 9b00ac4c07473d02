import { ERROR_CODES } from '../../call/errors.js';
import type { JsonSchema } from '../../contract/json-schema.js';
import { STATUSES } from '../../ledger/status.js';
import { DESCRIPTOR_SCHEMA } from '../../wire/descriptor/schema.js';
import { component } from './components.js';

type Fields = Record<string, JsonSchema>;

export const TEXT: JsonSchema = { type: 'string' };
export const INTEGER: JsonSchema = { type: 'integer' };
const NUMBER: JsonSchema = { type: 'number' };
export const BOOLEAN: JsonSchema = { type: 'boolean' };
export const INSTANT: JsonSchema = { type: 'string', format: 'date-time' };
export const STATUS = words(STATUSES);
export const ARGS: JsonSchema = {
  description: DESCRIPTOR_SCHEMA.properties.args.description,
  anyOf: [list({}), { type: 'object', additionalProperties: true }],
};

export function object(required: Fields, optional: Fields = {}): JsonSchema {
  return { type: 'object', properties: { ...required, ...optional }, required: Object.keys(required) };
}

export function list(items: JsonSchema): JsonSchema {
  return { type: 'array', items };
}

export function words(allowed: readonly string[]): JsonSchema {
  return { type: 'string', enum: allowed };
}

const CODE = words(ERROR_CODES);
const { $schema, properties, ...ENVELOPE } = DESCRIPTOR_SCHEMA;
const DESCRIPTOR: JsonSchema = { ...ENVELOPE, properties: { ...properties, args: ARGS } };
export const MISMATCHES = list(object({ path: TEXT, message: TEXT }, { index: INTEGER, code: CODE }));
const DETAILS: Fields = { name: TEXT, data: {}, errors: MISMATCHES };

/** What every problem document has, beside its `code`. */
export const PROBLEM_FIELDS: Fields = { title: TEXT, status: INTEGER, detail: TEXT };

export const PARKED_FILTER: Fields = {
  interface: TEXT,
  method: TEXT,
  code: CODE,
  errorName: TEXT,
  since: INSTANT,
  before: INSTANT,
};

/** The schemas of what travels over a broker. */
export const WIRE_SCHEMAS: Fields = {
  Descriptor: DESCRIPTOR,
  UndeclaredFailure: object({ code: words(ERROR_CODES.filter((code) => code !== 'fault')), message: TEXT }, DETAILS),
};

/** The schemas of the routes that are the same for every contract. */
export const HTTP_SCHEMAS: Fields = {
  Descriptor: DESCRIPTOR,
  CallFailure: object({ code: CODE, message: TEXT }, DETAILS),
  Problem: object({ ...PROBLEM_FIELDS, code: CODE }, { id: TEXT, ...DETAILS, calls: list({}) }),
  ArgumentsProblem: object(
    { ...PROBLEM_FIELDS, code: words(['invalid_arguments', 'ambiguous_call']) },
    { id: TEXT, errors: MISMATCHES },
  ),
  StoredCall: object({ id: TEXT, status: STATUS }),
  CallOutcome: object({ id: TEXT, status: STATUS }, { result: {}, argTypes: list(TEXT), error: component('Problem') }),
  CallStatus: object(
    {
      id: TEXT,
      interface: TEXT,
      method: TEXT,
      status: STATUS,
      attempts: INTEGER,
      parked: BOOLEAN,
      correlationId: TEXT,
      createdAt: INSTANT,
      history: list(
        object({ attempt: INTEGER, startedAt: INSTANT }, { endedAt: INSTANT, error: component('CallFailure') }),
      ),
    },
    {
      args: ARGS,
      result: {},
      argTypes: list(TEXT),
      error: component('CallFailure'),
      progress: {},
      parentId: TEXT,
      principal: TEXT,
      dueAt: INSTANT,
      endedAt: INSTANT,
    },
  ),
  ParkedCall: object(
    { id: TEXT, interface: TEXT, method: TEXT, attempts: INTEGER, failedAt: INSTANT, error: component('CallFailure') },
    { args: ARGS, descriptor: component('Descriptor'), bodyBytes: INTEGER, bodyOutline: TEXT },
  ),
};

export const OVERVIEW = object(
  {
    namespace: TEXT,
    broker: words(['embedded', 'rabbitmq']),
    ledger: BOOLEAN,
    now: INSTANT,
    health: object({ ok: BOOLEAN }, { reason: TEXT }),
    services: list(
      object(
        { name: TEXT },
        {
          waiting: INTEGER,
          running: INTEGER,
          delayed: INTEGER,
          parked: INTEGER,
          consumers: INTEGER,
          breaker: words(['closed', 'open', 'probing']),
        },
      ),
    ),
  },
  { parked: INTEGER },
);

export const ACTIVITY = object({
  step: INTEGER,
  buckets: list(
    object({ at: INSTANT, succeeded: INTEGER, failed: INTEGER, retried: INTEGER }, { meanMs: NUMBER, maxMs: NUMBER }),
  ),
});

export const SCHEDULE = object(
  { name: TEXT, cron: TEXT, interface: TEXT, method: TEXT, next: list(INSTANT) },
  { timeZone: TEXT },
);

export const PARKED_GROUP = object(
  {
    interface: TEXT,
    method: TEXT,
    code: CODE,
    count: INTEGER,
    firstAt: INSTANT,
    lastAt: INSTANT,
    message: TEXT,
    filter: object({}, PARKED_FILTER),
  },
  { errorName: TEXT },
);
