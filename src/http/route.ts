import type { FastifyInstance, FastifyReply, FastifyRequest, HTTPMethods, RouteOptions } from 'fastify';
import { CallError } from '../call/errors.js';
import type { Logger } from '../call/logger.js';
import { stringifyJson } from '../wire/json.js';
import { errorHandler } from './problem.js';
import { ANYONE, type Caller, type Tokens } from './tokens.js';

/** Who may use a route where tokens are set: anybody, the holder of any token, or of one with the scope `admin`. */
export type Access = 'public' | 'token' | 'admin';

/** A handler answers through `reply`, or throws. One that answers later resolves to `reply`, as Fastify asks. */
export type Handler = (request: FastifyRequest, reply: FastifyReply, caller: Caller) => unknown;

export interface Route {
  readonly method: HTTPMethods;
  readonly url: string;
  readonly access: Access;
  readonly bodyLimit?: number;
  readonly handle: Handler;
}

export interface MountOptions {
  readonly tokens: Tokens;
  readonly logger: Logger;
  readonly logLevel?: 'warn' | undefined;
}

const CALLER = 'callbusCaller';
/** What a public route is told where tokens are set. */
const NOBODY: Caller = { name: undefined, admin: false, scopes: [], mayCall: () => false };

/** The one way in which routes reach Fastify, so that none is without its guard. It takes over `app`'s context. */
export function mount(
  app: FastifyInstance,
  routes: readonly Route[],
  { tokens, logger, logLevel }: MountOptions,
): void {
  // Bodies stay bytes: Fastify's own parser would round long numbers and repair bad UTF-8.
  app.removeAllContentTypeParsers();
  for (const type of ['application/json', /^application\/[\w.-]+\+json(;|$)/]) {
    app.addContentTypeParser(type, { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
  }
  app.setErrorHandler(errorHandler(logger));
  app.decorateRequest(CALLER, null);

  for (const { access, handle, ...route } of routes) {
    const stranger = tokens.open ? ANYONE : NOBODY;
    const guarded: Pick<RouteOptions, 'onRequest' | 'handler'> =
      tokens.open || access === 'public'
        ? { handler: (request, reply) => handle(request, reply, stranger) }
        : {
            // Before the body is read, so that a stranger cannot make the endpoint hold one.
            onRequest(request, _reply, done): void {
              request.setDecorator(CALLER, admit(tokens.identify(request.headers.authorization), access));
              done();
            },
            handler: (request, reply) => handle(request, reply, request.getDecorator<Caller>(CALLER)),
          };
    app.route({ ...route, ...guarded, ...(logLevel && { logLevel }) });
  }
}

export function idOf({ params }: FastifyRequest): string {
  return (params as { id: string }).id;
}

export function sendJson(reply: FastifyReply, status: number, value: unknown): void {
  reply.code(status).type('application/json; charset=utf-8').send(stringifyJson(value));
}

function admit(caller: Caller, access: Access): Caller {
  if (access !== 'admin' || caller.admin) return caller;
  throw new CallError('forbidden', 'This route needs a token with the scope "admin".');
}
