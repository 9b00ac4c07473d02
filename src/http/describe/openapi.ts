import { ADMIN_PATHS } from './admin-operations.js';
import { Components } from './components.js';
import { CONTROL_PATHS } from './control-operations.js';
import { anyOf, argumentsSchema, faultSchemas, successSchema } from './method-schemas.js';
import { eventsAmong, UniqueNames, proseOf, versionOf, type OfferedMethod, type OfferedService } from './offer.js';
import {
  jsonResponse,
  CALL_HEADERS,
  EVENT_HEADERS,
  FAILED,
  GENERAL_PATHS,
  json,
  PARAMETERS,
  problem,
  PUBLISHED,
  RESPONSES,
  STORED,
  type Paths,
} from './operations.js';
import { component, HTTP_SCHEMAS, PROBLEM_FIELDS, TEXT, enumOf } from './shapes.js';

export interface OpenApiOptions {
  readonly namespace: string;
  /** The path under which the routes are mounted. */
  readonly prefix: string;
  readonly admin: boolean;
  /** No tokens are set. */
  readonly open: boolean;
}

/** The body of `GET /openapi.json`. */
export function openApi(
  services: readonly OfferedService[],
  { namespace, prefix, admin, open }: OpenApiOptions,
): object {
  const components = new Components('2020-12', HTTP_SCHEMAS);
  const ids = new UniqueNames();
  const paths: Paths = {};
  for (const { contract, methods } of services) {
    for (const method of methods) {
      const post = {
        operationId: ids.reserve(method.fullName),
        tags: [contract.name],
        ...operation(method, components),
      };
      paths[encodeURI(`/v1/services/${contract.name}/${method.name}`)] = { post };
    }
  }
  // These are named after all the calls, so that no call's operationId depends on an event's.
  for (const { contract, methods } of services) {
    for (const method of eventsAmong(methods)) {
      const post = {
        operationId: ids.reserve(`publish.${method.fullName}`),
        tags: [contract.name],
        ...eventOperation(method, components),
      };
      paths[encodeURI(`/v1/events/${contract.name}/${method.name}`)] = { post };
    }
  }
  const offered = admin ? [GENERAL_PATHS, ADMIN_PATHS, CONTROL_PATHS] : [GENERAL_PATHS];
  for (const [path, item] of offered.flatMap((some) => Object.entries(some))) {
    paths[path] = { ...paths[path], ...item };
  }
  const { schemas } = components;
  return {
    openapi: '3.1.0',
    info: {
      title: `${namespace} services`,
      version: versionOf([paths, schemas]),
      description: 'Each call is stored before it is answered. Send `Prefer: wait=N` to get its result or its fault.',
    },
    servers: [{ url: prefix.replace(/\/$/, '') || '/' }],
    security: open ? [{}, { bearer: [] }] : [{ bearer: [] }],
    tags: services.map(({ contract: { name, description } }) => ({ name, description })),
    paths,
    components: {
      schemas,
      parameters: PARAMETERS,
      responses: RESPONSES,
      securitySchemes: { bearer: { type: 'http', scheme: 'bearer', description: "A token's secret." } },
    },
  };
}

function operation(method: OfferedMethod, components: Components): object {
  const { signatures } = method;
  const success = successSchema({ id: TEXT, status: enumOf(['succeeded']) }, signatures, components);
  const faults = faultSchemas({ ...PROBLEM_FIELDS, id: TEXT }, signatures, components);
  return {
    ...requestOf(method, components),
    parameters: CALL_HEADERS,
    responses: {
      200: jsonResponse('The call has succeeded within the wait.', success),
      202: STORED,
      422: problem('Bad arguments, or a declared fault.', anyOf([component('ArgumentsProblem'), ...faults])),
      default: FAILED,
    },
  };
}

function eventOperation(method: OfferedMethod, components: Components): object {
  return {
    ...requestOf(method, components),
    parameters: EVENT_HEADERS,
    responses: { 202: PUBLISHED, 422: problem('Bad arguments.', component('ArgumentsProblem')), default: FAILED },
  };
}

function requestOf(method: OfferedMethod, components: Components): object {
  const { signatures } = method;
  return {
    ...proseOf(method),
    ...(signatures.every(({ deprecated }) => deprecated !== false) && { deprecated: true }),
    requestBody: {
      required: signatures.every(({ params }) => params[0]?.kind === 'required'),
      content: json(argumentsSchema(signatures, components)),
    },
  };
}
