import type { JsonSchema } from '../../contract/json-schema.js';
import { ARGS, BOOLEAN, component, list, ME, METHOD, object, TEXT, enumOf } from './shapes.js';

/** OpenAPI's path items, by their paths. */
export type Paths = Record<string, Record<string, object>>;

export function json(schema: JsonSchema): object {
  return { 'application/json': { schema } };
}

export function jsonResponse(description: string, schema: JsonSchema): object {
  return { description, content: json(schema) };
}

export function problem(description: string, schema: JsonSchema): object {
  return { description, content: { 'application/problem+json': { schema } } };
}

export const PARAMETERS: Record<string, object> = {
  Prefer: {
    name: 'Prefer',
    in: 'header',
    description: '`wait=N` waits up to N seconds, at most 120, for the call to end. Without it the answer is 202.',
    schema: { ...TEXT, examples: ['wait=10'] },
  },
  IdempotencyKey: {
    name: 'Idempotency-Key',
    in: 'header',
    description: 'The same key gives the same call; with other arguments, 409. It needs the ledger.',
    schema: TEXT,
  },
};

export const RESPONSES: Record<string, object> = {
  Stored: {
    ...jsonResponse('The call is stored, and was not waited for to its end.', component('StoredCall')),
    headers: { Location: { description: "The call's status, where there is a ledger.", schema: TEXT } },
  },
  Problem: problem('A failure. Switch on `code`; `detail` gives the cause and the remedy.', component('Problem')),
};

export const CALL_HEADERS = Object.keys(PARAMETERS).map((name) => ({ $ref: `#/components/parameters/${name}` }));
export const STORED = { $ref: '#/components/responses/Stored' };
export const EVENT_HEADERS = [{ $ref: '#/components/parameters/IdempotencyKey' }];
export const PUBLISHED = jsonResponse('The event is stored for every subscriber.', object({ id: TEXT }));
export const FAILED = { $ref: '#/components/responses/Problem' };

export const inPath = (name: string): object => ({ name, in: 'path', required: true, schema: TEXT });
export const body = (schema: JsonSchema, required = true): object => ({
  requestBody: { required, content: json(schema) },
});
const oneOrMany = (name: string): JsonSchema => ({ anyOf: [component(name), list(component(name))] });
const CALL_ID = {
  name: 'callId',
  in: 'query',
  description: 'The id, where the path has `-` in its place. The ids `groups`, `.` and `..` need this form.',
  schema: TEXT,
};
export const BY_ID = { parameters: [inPath('id'), CALL_ID] };
const MESSAGE = object({ interface: TEXT, method: TEXT }, { args: ARGS, argTypes: list(TEXT), typeArgs: list(TEXT) });
const HEALTHY = { 200: jsonResponse('It is.', object({ status: enumOf(['ok']) })) };

export function operation(operationId: string, summary: string, responses: object, rest: object = {}): object {
  return { operationId, summary, tags: ['callbus'], ...rest, responses: { ...responses, default: FAILED } };
}

/** The routes for any token. */
export const GENERAL_PATHS: Paths = {
  '/v1/calls': {
    post: operation(
      'sendCalls',
      'Sends a descriptor, or a batch of them.',
      {
        200: jsonResponse('Every call has ended.', oneOrMany('CallOutcome')),
        202: jsonResponse('Every call is stored.', oneOrMany('CallOutcome')),
      },
      { parameters: CALL_HEADERS, ...body(oneOrMany('Descriptor')) },
    ),
  },
  '/v1/calls/{id}': {
    get: operation(
      'getCall',
      "Gives a call's status.",
      { 200: jsonResponse('The status.', component('CallStatus')) },
      BY_ID,
    ),
  },
  '/v1/calls/{id}/cancel': {
    post: operation(
      'cancelCall',
      'Cancels a call.',
      { 200: jsonResponse('Cancelled.', component('StoredCall')) },
      BY_ID,
    ),
  },
  '/v1/calls/{id}/tell': {
    post: operation(
      'tellCall',
      'Gives a workflow a message that it waits for, or will.',
      { 200: jsonResponse('The message is stored.', object({ id: TEXT, told: BOOLEAN })) },
      { ...BY_ID, ...body({ ...MESSAGE, additionalProperties: false }) },
    ),
  },
  '/v1/events': {
    post: operation(
      'publishEvent',
      'Publishes a descriptor as an event.',
      { 202: PUBLISHED },
      { parameters: EVENT_HEADERS, ...body(component('Descriptor')) },
    ),
  },
  '/v1/events/{interface}/{method}': {
    post: operation(
      'publishArguments',
      'Publishes any method that has no result, by its name.',
      { 202: PUBLISHED },
      { parameters: [inPath('interface'), inPath('method'), ...EVENT_HEADERS], ...body(ARGS, false) },
    ),
  },
  '/v1/me': {
    get: operation('getCaller', 'Says whose token this is, and what it allows.', {
      200: jsonResponse('The caller.', ME),
    }),
  },
  '/v1/services': {
    get: operation('listServices', 'Lists what the token may call.', {
      200: jsonResponse('The services.', list(object({ name: TEXT, methods: list(METHOD) }))),
    }),
  },
  '/v1/services/{interface}/{method}': {
    post: operation(
      'sendArguments',
      'Calls any method by its name.',
      { 200: jsonResponse('The call has succeeded.', component('CallOutcome')), 202: STORED },
      { parameters: [inPath('interface'), inPath('method'), ...CALL_HEADERS], ...body(ARGS, false) },
    ),
  },
  '/metrics': {
    get: operation('getMetrics', 'Gives the metrics, for Prometheus.', {
      200: { description: 'The text format.', content: { 'text/plain': { schema: TEXT } } },
    }),
  },
  '/healthz': { get: operation('getHealth', 'Says whether the process is alive.', HEALTHY, { security: [] }) },
  '/readyz': { get: operation('getReadiness', 'Says whether it is ready for calls.', HEALTHY, { security: [] }) },
};
