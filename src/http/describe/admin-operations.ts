import type { JsonSchema } from '../../contract/json-schema.js';
import { component } from './components.js';
import { answer, body, BY_ID, operation, STORED, type Paths } from './operations.js';
import {
  ACTIVITY,
  ARGS,
  BOOLEAN,
  INSTANT,
  INTEGER,
  list,
  MISMATCHES,
  object,
  OVERVIEW,
  PARKED_FILTER,
  PARKED_GROUP,
  SCHEDULE,
  STATUS,
  TEXT,
  words,
} from './shapes.js';

const BY_FILTER = body(object({ filter: { ...object({}, PARKED_FILTER), additionalProperties: false } }));

function paged(filter: Record<string, JsonSchema>): object {
  return inQuery({ ...filter, limit: { ...INTEGER, minimum: 1, maximum: 1000 }, after: TEXT });
}

function inQuery(fields: Record<string, JsonSchema>): object {
  return { parameters: Object.entries(fields).map(([name, schema]) => ({ name, in: 'query', schema })) };
}

/** The routes for the scope `admin`. */
export const ADMIN_PATHS: Paths = {
  '/v1/calls': {
    get: operation(
      'searchCalls',
      'Searches the calls, newest first.',
      { 200: answer('A page.', object({ calls: list(component('CallStatus')) }, { next: TEXT, searchedTo: INSTANT })) },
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
      200: answer('The counts.', OVERVIEW),
    }),
  },
  '/v1/activity': {
    get: operation(
      'getActivity',
      'Gives outcomes and durations over time.',
      { 200: answer('Oldest first.', ACTIVITY) },
      inQuery({ range: words(['15m', '1h', '24h']), interface: TEXT }),
    ),
  },
  '/v1/schedules': {
    get: operation('listSchedules', "Lists the live workers' schedules.", { 200: answer('By name.', list(SCHEDULE)) }),
  },
  '/v1/dead': {
    get: operation(
      'listParked',
      'Lists the parked calls, oldest first.',
      { 200: answer('A page.', list(component('ParkedCall'))) },
      paged(PARKED_FILTER),
    ),
  },
  '/v1/dead/groups': {
    get: operation('groupParked', 'Groups the parked calls by method and cause.', {
      200: answer('The largest groups.', object({ total: INTEGER, groups: list(PARKED_GROUP) })),
    }),
  },
  '/v1/dead/{id}': {
    get: operation('getParked', 'Gives a parked call.', { 200: answer('The call.', component('ParkedCall')) }, BY_ID),
    delete: operation('discardParked', 'Deletes a parked call for good.', { 204: { description: 'Deleted.' } }, BY_ID),
  },
  '/v1/dead/{id}/check': {
    post: operation(
      'checkCorrection',
      'Validates corrected arguments, and changes nothing.',
      { 200: answer('The verdict.', object({ valid: BOOLEAN }, { message: TEXT, errors: MISMATCHES })) },
      { ...BY_ID, ...body(object({ args: ARGS })) },
    ),
  },
  '/v1/dead/{id}/replay': {
    post: operation(
      'replayParked',
      'Queues a parked call again, with corrected arguments if they are given.',
      { 202: STORED },
      { ...BY_ID, ...body(object({}, { args: ARGS }), false) },
    ),
  },
  '/v1/dead/replay': {
    post: operation(
      'replayMatching',
      'Replays each parked call that matches.',
      { 202: answer('How many.', object({ replayed: INTEGER })) },
      BY_FILTER,
    ),
  },
  '/v1/dead/discard': {
    post: operation(
      'discardMatching',
      'Deletes each parked call that matches, for good.',
      { 200: answer('How many.', object({ discarded: INTEGER })) },
      BY_FILTER,
    ),
  },
};
