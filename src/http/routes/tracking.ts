import type { FastifyReply, FastifyRequest } from 'fastify';
import { CallError } from '../../call/errors.js';
import type { Producer } from '../../client/producer.js';
import type { Tracker } from '../../client/tracker.js';
import { requireLedger } from '../../ledger/required.js';
import type { CallRecord } from '../../ledger/status.js';
import { quote } from '../../util/text.js';
import type { Caller } from '../auth/tokens.js';
import { idOf, jsonRoute, type Route } from '../route.js';
import { searchPage } from './search.js';
import { callJson } from './status-json.js';

type TrackingParts = Pick<Producer, 'ledger' | 'tracker' | 'contracts'>;

/** The routes that ask the ledger what became of calls. */
export function trackingRoutes({ ledger, tracker, contracts }: TrackingParts): Route[] {
  return [
    jsonRoute('GET', '/v1/calls', 'admin', ({ query }) =>
      searchPage(requireLedger(ledger, 'Searching'), contracts, query),
    ),
    jsonRoute('GET', '/v1/calls/:id', 'token', async (request, caller) => {
      const call = callJson(await visibleCall(tracker, request, caller), contracts);
      // A service logs for its operators. Its lines may hold stacks and other customers' data, which a caller must not see.
      return caller.admin ? call : { ...call, logs: undefined };
    }),
    jsonRoute('POST', '/v1/calls/:id/cancel', 'token', async (request, caller) => {
      requireLedger(ledger, 'Cancelling');
      const { id } = (await visibleCall(tracker, request, caller)).status;
      if (!(await tracker.cancel(id))) throw tooLate(id);
      return { id, status: 'cancelled' };
    }),
  ];
}

/** Sets `Location` to the route of a call's status, which needs a ledger. */
export function setLocation(reply: FastifyReply, id: string): void {
  // A lone surrogate cannot be put in a URL, and must not fail a request whose call is stored.
  const segment = /^\.\.?$/.test(id) ? `-?callId=${id}` : encodeURIComponent(Buffer.from(id).toString());
  reply.header('location', `${reply.server.prefix.replace(/\/$/, '')}/v1/calls/${segment}`);
}

/** Another caller's call is answered exactly as one that does not exist. */
async function visibleCall(tracker: Tracker, request: FastifyRequest, caller: Caller): Promise<CallRecord> {
  const id = idOf(request);
  const record = await tracker.record(id).catch((error: unknown) => {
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
