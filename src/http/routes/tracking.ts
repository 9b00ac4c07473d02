import type { FastifyReply, FastifyRequest } from 'fastify';
import { CallError } from '../../call/errors.js';
import type { Producer } from '../../client/producer.js';
import { requireLedger } from '../../ledger/required.js';
import type { CallRecord } from '../../ledger/status.js';
import { quote } from '../../util/text.js';
import type { Caller } from '../auth/tokens.js';
import { idOf, sendJson, type Route } from '../route.js';
import { searchPage } from './search.js';
import { callJson } from './status-json.js';

/** The routes that ask the ledger what became of calls. */
export function trackingRoutes(producer: Producer): Route[] {
  return [
    {
      method: 'GET',
      url: '/v1/calls',
      access: 'admin',
      handle: async (request, reply) => answer(reply, await searchPage(producer, request.query)),
    },
    {
      method: 'GET',
      url: '/v1/calls/:id',
      access: 'token',
      handle: async (request, reply, caller) =>
        answer(reply, callJson(await visible(producer, request, caller), producer.contracts)),
    },
    {
      method: 'POST',
      url: '/v1/calls/:id/cancel',
      access: 'token',
      handle: async (request, reply, caller) => {
        requireLedger(producer.ledger, 'Cancelling');
        const { id } = (await visible(producer, request, caller)).status;
        if (!(await producer.tracker.cancel(id))) throw tooLate(id);
        return answer(reply, { id, status: 'cancelled' });
      },
    },
  ];
}

/** Points to a call's status, where there is a ledger to give one. */
export function locate(producer: Producer, reply: FastifyReply, id: string): void {
  if (!producer.ledger) return;
  // A lone surrogate cannot be put in a URL, and must not fail a request whose call is stored.
  const segment = /^\.\.?$/.test(id) ? `-?callId=${id}` : encodeURIComponent(Buffer.from(id).toString());
  reply.header('location', `${reply.server.prefix.replace(/\/$/, '')}/v1/calls/${segment}`);
}

function answer(reply: FastifyReply, value: unknown): FastifyReply {
  sendJson(reply, 200, value);
  return reply;
}

/** Another caller's call is answered exactly as one that does not exist. */
async function visible(producer: Producer, request: FastifyRequest, caller: Caller): Promise<CallRecord> {
  const id = idOf(request);
  const record = await producer.tracker.record(id).catch((error: unknown) => {
    if (!(error instanceof CallError && error.code === 'not_found')) throw error;
  });
  if (record && (caller.admin || record.status.principal === caller.name)) return record;
  const causes = "It was never recorded, it is another caller's, or it ended long enough ago to be pruned.";
  throw new CallError('not_found', `There is no call with the id ${quote(id)}. ${causes}`, { id });
}

function tooLate(id: string): CallError {
  const message = `It is too late to cancel the call ${quote(id)}: it has ended, or begun to commit. See its status.`;
  return new CallError('conflict', message, { id });
}
