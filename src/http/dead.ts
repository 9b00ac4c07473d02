import type { FastifyRequest, HTTPMethods } from 'fastify';
import type { Logger } from '../call/logger.js';
import { plural } from '../call/text.js';
import { parkedJson } from '../producer/parked-json.js';
import type { ParkedCalls } from '../producer/parked.js';
import type { Producer } from '../producer/producer.js';
import { readBulkBody, readListQuery, readReplayBody } from './dead-input.js';
import { idOf, sendJson, type Handler, type Route } from './route.js';
import type { Caller } from './tokens.js';
import { locate } from './tracking.js';

/** The routes of parked calls. They show every caller's arguments, so all of them need `admin`. */
export function deadRoutes(dead: ParkedCalls, producer: Producer, logger: Logger): Route[] {
  const route = (method: HTTPMethods, path: string, handle: Handler): Route => ({
    method,
    url: `/v1/dead${path}`,
    access: 'admin',
    bodyLimit: producer.settings.maxBytes,
    async handle(request, reply, caller): Promise<unknown> {
      await handle(request, reply, caller);
      return reply;
    },
  });

  // A warning, so that the record is kept at the library's default log level.
  const audit = (request: FastifyRequest, caller: Caller, what: object, message: string): void =>
    logger.warn({ principal: caller.name, address: request.ip, ...what }, message);

  const bulk = (verb: 'replay' | 'discard', status: number): Route =>
    route('POST', `/${verb}`, async (request, reply, caller) => {
      const filter = readBulkBody(request.body, request.query);
      let count = 0;
      try {
        await dead[verb]({ filter, onProgress: (done) => (count = done) });
      } finally {
        audit(request, caller, { action: verb, filter, count }, `A filter ${verb}ed ${plural(count, 'parked call')}.`);
      }
      sendJson(reply, status, { [`${verb}ed`]: count });
    });

  return [
    route('GET', '', async (request, reply) => {
      sendJson(reply, 200, (await dead.list(readListQuery(request.query))).map(parkedJson));
    }),
    route('GET', '/:id', async (request, reply) => {
      sendJson(reply, 200, parkedJson(await dead.get(idOf(request))));
    }),
    route('POST', '/:id/replay', async (request, reply, caller) => {
      const [id, options] = [idOf(request), readReplayBody(request.body)];
      await dead.replay(id, options);
      const corrected = options.args !== undefined;
      audit(request, caller, { action: 'replay', callId: id, corrected }, 'A parked call was replayed.');
      locate(producer, reply, id);
      sendJson(reply, 202, { id, status: 'queued' });
    }),
    route('DELETE', '/:id', async (request, reply, caller) => {
      await dead.discard(idOf(request));
      audit(request, caller, { action: 'discard', callId: idOf(request) }, 'A parked call was discarded.');
      reply.code(204).send();
    }),
    bulk('replay', 202),
    bulk('discard', 200),
  ];
}
