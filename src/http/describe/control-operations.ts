import { inQuery, LIMIT } from './admin-operations.js';
import { body, BY_ID, inPath, jsonResponse, operation, STORED, type Paths } from './operations.js';
import {
  ARGS,
  BOOLEAN,
  DURATION,
  GROUP_BACKLOG,
  INSTANT,
  list,
  object,
  OVERLAP,
  PAUSED_SERVICE,
  SCHEDULE,
  SUBSCRIPTION,
  TEXT,
} from './shapes.js';

const BY_INTERFACE = { parameters: [inPath('interface')] };
const SCHEDULE_NAME = {
  name: 'scheduleName',
  in: 'query',
  description: 'The name, where the path has `-` in its place. The names `.` and `..` need this form.',
  schema: TEXT,
};
const BY_NAME = { parameters: [inPath('name'), SCHEDULE_NAME] };
const PAUSE_STATE = { 200: jsonResponse('Under its current name.', object({ name: TEXT, paused: BOOLEAN })) };
const ONE_SCHEDULE = { 200: jsonResponse('The schedule.', SCHEDULE) };
const NEW_SCHEDULE = object(
  { cron: TEXT, interface: TEXT, method: TEXT },
  {
    timeZone: TEXT,
    overlap: OVERLAP,
    args: ARGS,
    argTypes: list(TEXT),
    typeArgs: list(TEXT),
    headers: { type: 'object', additionalProperties: TEXT },
  },
);

/** The routes that pause services, move calls, and manage schedules and subscriptions. They are for the scope `admin`. */
export const CONTROL_PATHS: Paths = {
  '/v1/paused': {
    get: operation('listPaused', 'Lists the services that are paused.', {
      200: jsonResponse('By name.', list(PAUSED_SERVICE)),
    }),
  },
  '/v1/paused/{interface}': {
    put: operation('pauseService', "Stops every worker from starting a service's calls.", PAUSE_STATE, BY_INTERFACE),
    delete: operation('resumeService', "Lets a paused service's calls start again.", PAUSE_STATE, BY_INTERFACE),
  },
  '/v1/calls/{id}/reschedule': {
    post: operation(
      'rescheduleCall',
      'Moves a delayed call or a retry. Give `delay` or `at`.',
      { 200: jsonResponse('It is moved.', object({ id: TEXT, rescheduled: BOOLEAN })) },
      { ...BY_ID, ...body(object({}, { delay: DURATION, at: INSTANT })) },
    ),
  },
  '/v1/groups': {
    get: operation(
      'listGroups',
      'Lists the groups with the most waiting calls.',
      { 200: jsonResponse('Largest first.', list(GROUP_BACKLOG)) },
      inQuery({ limit: LIMIT }),
    ),
  },
  '/v1/subscriptions': {
    get: operation('listSubscriptions', 'Lists who subscribes to what.', {
      200: jsonResponse('By name, and then by interface.', list(SUBSCRIPTION)),
    }),
  },
  '/v1/subscriptions/{name}': {
    delete: operation(
      'removeSubscription',
      "Ends a subscriber's subscriptions, or only that to `interface`, and drops the events that wait for it.",
      { 200: jsonResponse('It is removed.', object({ name: TEXT, removed: BOOLEAN })) },
      { parameters: [inPath('name'), { name: 'interface', in: 'query', schema: TEXT }] },
    ),
  },
  '/v1/schedules': {
    get: operation(
      'listSchedules',
      'Lists the schedules that were set at run time, and those that live workers declare.',
      { 200: jsonResponse('A page, by name.', list(SCHEDULE)) },
      inQuery({ limit: LIMIT, after: TEXT }),
    ),
  },
  '/v1/schedules/{name}': {
    put: operation(
      'setSchedule',
      'Creates a schedule, or changes the one with this name.',
      { 200: jsonResponse('It is stored.', object({ name: TEXT })) },
      { ...BY_NAME, ...body({ ...NEW_SCHEDULE, additionalProperties: false }) },
    ),
    delete: operation('removeSchedule', 'Removes a schedule, and gives it as it was last.', ONE_SCHEDULE, BY_NAME),
  },
  '/v1/schedules/{name}/pause': {
    post: operation('pauseSchedule', "Stops a schedule's ticks.", ONE_SCHEDULE, BY_NAME),
  },
  '/v1/schedules/{name}/resume': {
    post: operation('resumeSchedule', "Starts a schedule's ticks again, from now.", ONE_SCHEDULE, BY_NAME),
  },
  '/v1/schedules/{name}/trigger': {
    post: operation('triggerSchedule', "Sends a schedule's call now.", { 202: STORED }, BY_NAME),
  },
};
