import type { FastifyRequest, HTTPMethods } from 'fastify';
import { CallError, type ErrorCode } from '../../call/errors.js';
import { parkedJson } from '../../client/parked/views.js';
import type { Producer } from '../../client/producer.js';
import { interfaceIn, subscriberIn } from '../../contract/address.js';
import type { ParkedGroup } from '../../ledger/status.js';
import type { Logger } from '../../util/logger.js';
import { plural } from '../../util/text.js';
import type { Caller } from '../auth/tokens.js';
import type { CorrectionCheck, Group } from '../describe/bodies.js';
import { idOf, sendJson, type Handler, type Route } from '../route.js';
import { readBulkBody, readCheckBody, readListQuery, readReplayBody } from './parked-input.js';
import { setLocation } from './tracking.js';

const MAX_GROUPS = 200;
/** These codes mean that a correction is invalid. Any other means that it could not be checked. */
const INVALID_CORRECTION_CODES: readonly ErrorCode[] = [
  'invalid_arguments',
  'ambiguous_call',
  'invalid_descriptor',
  'unknown_method',
  'too_large',
];

type ParkedParts = Pick<Producer, 'parked' | 'contracts' | 'ledger' | 'settings'>;

/** The routes of parked calls. They show every caller's arguments, so all of them need `admin`. */
export function parkedRoutes({ parked, contracts, ledger, settings }: ParkedParts, logger: Logger): Route[] {
  const route = (method: HTTPMethods, path: string, handle: Handler): Route => ({
    method,
    url: `/v1/dead${path}`,
    access: 'admin',
    bodyLimit: settings.maxBytes,
    async handle(request, reply, caller): Promise<unknown> {
      await handle(request, reply, caller);
      return reply;
    },
  });

  // A warning, so that the record is kept at the library's default log level.
  const audit = (request: FastifyRequest, caller: Caller, what: object, message: string): void =>
    logger.warn({ event: 'parked_calls_changed', principal: caller.name, address: request.ip, ...what }, message);

  const bulk = (verb: 'replay' | 'discard', status: number): Route =>
    route('POST', `/${verb}`, async (request, reply, caller) => {
      const filter = readBulkBody(request.body, request.query);
      let count = 0;
      try {
        await parked[verb]({ filter, onProgress: (done) => (count = done) });
      } finally {
        audit(request, caller, { action: verb, filter, count }, `A filter ${verb}ed ${plural(count, 'parked call')}.`);
      }
      sendJson(reply, status, { [`${verb}ed`]: count });
    });

  return [
    route('GET', '', async (request, reply) => {
      const calls = await parked.list(readListQuery(request.query));
      const page = calls.map((call) => parkedJson(call, contracts));
      sendJson(reply, 200, page);
    }),
    route('GET', '/groups', async (_request, reply) => {
      const { total, groups } = await parked.groups(MAX_GROUPS);
      sendJson(reply, 200, { total, groups: groups.map(groupJson) });
    }),
    route('GET', '/:id', async (request, reply) => {
      sendJson(reply, 200, parkedJson(await parked.get(idOf(request)), contracts));
    }),
    route('POST', '/:id/check', async (request, reply) => {
      const checking = parked.check(idOf(request), readCheckBody(request.body));
      sendJson(reply, 200, await checking.then(() => ({ valid: true }), invalidCorrectionJson));
    }),
    route('POST', '/:id/replay', async (request, reply, caller) => {
      const [id, options] = [idOf(request), readReplayBody(request.body)];
      await parked.replay(id, options);
      const corrected = options.args !== undefined;
      audit(
        request,
        caller,
        { action: 'replay', callId: id, corrected, afresh: options.afresh },
        'A parked call was replayed.',
      );
      if (ledger) setLocation(reply, id);
      sendJson(reply, 202, { id, status: 'queued' });
    }),
    route('DELETE', '/:id', async (request, reply, caller) => {
      await parked.discard(idOf(request));
      audit(request, caller, { action: 'discard', callId: idOf(request) }, 'A parked call was discarded.');
      reply.code(204).send();
    }),
    bulk('replay', 202),
    bulk('discard', 200),
  ];
}

/** The filter names all five fields, even empty ones: a field that is left out would match other groups too. */
function groupJson({ count, firstAt, lastAt, message, ...cause }: ParkedGroup): Group {
  const subscriber = subscriberIn(cause.interface);
  const filter = { ...cause, interface: interfaceIn(cause.interface), subscriber: subscriber ?? '' };
  const [first, last] = [new Date(firstAt).toISOString(), new Date(lastAt).toISOString()];
  return {
    ...filter,
    subscriber,
    errorName: filter.errorName || undefined,
    count,
    firstAt: first,
    lastAt: last,
    message,
    filter,
  };
}

function invalidCorrectionJson(error: unknown): CorrectionCheck {
  if (!(error instanceof CallError && INVALID_CORRECTION_CODES.includes(error.code))) throw error;
  return { valid: false, message: error.message, errors: error.errors ?? [] };
}
