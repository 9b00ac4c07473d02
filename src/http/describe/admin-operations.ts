import type { JsonSchema } from '../../contract/json-schema.js';
import { jsonResponse, body, BY_ID, operation, STORED, type Paths } from './operations.js';
import {
  ACTIVITY,
  ARGS,
  BOOLEAN,
  CALL_PAGE,
  component,
  CORRECTION_CHECK,
  INSTANT,
  INTEGER,
  list,
  object,
  OVERVIEW,
  PARKED_FILTER,
  PARKED_GROUPS,
  STATUS,
  TEXT,
  enumOf,
} from './shapes.js';

const BY_FILTER = body(object({ filter: { ...object({}, PARKED_FILTER), additionalProperties: false } }));

const AFRESH = { ...BOOLEAN, description: "Forgets a workflow's recorded steps, so that all of them run again." };

export const LIMIT: JsonSchema = { ...INTEGER, minimum: 1, maximum: 1000 };

function paged(filter: Record<string, JsonSchema>): object {
  return inQuery({ ...filter, limit: LIMIT, after: TEXT });
}

export function inQuery(fields: Record<string, JsonSchema>): object {
  return { parameters: Object.entries(fields).map(([name, schema]) => ({ name, in: 'query', schema })) };
}

/** The routes for the scope `admin`. */
export const ADMIN_PATHS: Paths = {
  '/v1/calls': {
    get: operation(
      'searchCalls',
      'Searches the calls, newest first.',
      { 200: jsonResponse('A page.', CALL_PAGE) },
      paged({
        id: TEXT,
        interface: TEXT,
        method: TEXT,
        status: STATUS,
        correlationId: TEXT,
        parentId: TEXT,
        since: INSTANT,
        before: INSTANT,
        arg: TEXT,
      }),
    ),
  },
  '/v1/overview': {
    get: operation('getOverview', "Counts each service's calls and consumers.", {
      200: jsonResponse('The counts.', OVERVIEW),
    }),
  },
  '/v1/activity': {
    get: operation(
      'getActivity',
      'Gives outcomes and durations over time.',
      { 200: jsonResponse('Oldest first.', ACTIVITY) },
      inQuery({ range: enumOf(['15m', '1h', '24h']), interface: TEXT }),
    ),
  },
  '/v1/dead': {
    get: operation(
      'listParked',
      'Lists the parked calls, oldest first.',
      { 200: jsonResponse('A page.', list(component('ParkedCall'))) },
      paged(PARKED_FILTER),
    ),
  },
  '/v1/dead/groups': {
    get: operation('groupParked', 'Groups the parked calls by method and cause.', {
      200: jsonResponse('The largest groups.', PARKED_GROUPS),
    }),
  },
  '/v1/dead/{id}': {
    get: operation(
      'getParked',
      'Gives a parked call.',
      { 200: jsonResponse('The call.', component('ParkedCall')) },
      BY_ID,
    ),
    delete: operation('discardParked', 'Deletes a parked call for good.', { 204: { description: 'Deleted.' } }, BY_ID),
  },
  '/v1/dead/{id}/check': {
    post: operation(
      'checkCorrection',
      'Validates corrected arguments, and changes nothing.',
      { 200: jsonResponse('The verdict.', CORRECTION_CHECK) },
      { ...BY_ID, ...body(object({ args: ARGS })) },
    ),
  },
  '/v1/dead/{id}/replay': {
    post: operation(
      'replayParked',
      'Queues a parked call again, with corrected arguments if they are given.',
      { 202: STORED },
      { ...BY_ID, ...body(object({}, { args: ARGS, afresh: AFRESH }), false) },
    ),
  },
  '/v1/dead/replay': {
    post: operation(
      'replayMatching',
      'Replays each parked call that matches.',
      { 202: jsonResponse('How many.', object({ replayed: INTEGER })) },
      BY_FILTER,
    ),
  },
  '/v1/dead/discard': {
    post: operation(
      'discardMatching',
      'Deletes each parked call that matches, for good.',
      { 200: jsonResponse('How many.', object({ discarded: INTEGER })) },
      BY_FILTER,
    ),
  },
};
