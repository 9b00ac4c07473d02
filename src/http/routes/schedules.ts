import type { FastifyRequest, HTTPMethods } from 'fastify';
import type { ScheduleOptions } from '../../call/cron.js';
import { CallError } from '../../call/errors.js';
import type { Producer } from '../../client/producer.js';
import { quote } from '../../util/text.js';
import type { Catalog } from '../../wire/catalog.js';
import { readDescriptor } from '../../wire/descriptor/descriptor.js';
import type { Caller } from '../auth/tokens.js';
import { asBadRequest, readFields, readPage, rethrowAsBadRequest } from '../input.js';
import { idOf, jsonRoute, sendJson, type Route } from '../route.js';
import type { Audit } from './control.js';
import { scheduleJson, schedulesPage } from './schedule-json.js';
import { setLocation } from './tracking.js';

/** The list had no pages when it was released, so its default is the largest page. */
const DEFAULT_PAGE_SIZE = '1000';
const FIELDS = ['cron', 'timeZone', 'overlap', 'interface', 'method', 'args', 'argTypes', 'typeArgs', 'headers'];
const DONE = { set: 'set', remove: 'removed', pause: 'paused', resume: 'resumed', trigger: 'triggered' };

type ScheduleParts = Pick<Producer, 'ledger' | 'schedules' | 'settings'>;

/** The routes of schedules. All of them need `admin`. */
export function scheduleRoutes(parts: ScheduleParts, catalog: Catalog, audit: Audit): Route[] {
  const { schedules, settings } = parts;

  const change = (
    method: HTTPMethods,
    path: string,
    action: keyof typeof DONE,
    work: (name: string, request: FastifyRequest, caller: Caller) => Promise<object>,
  ): Route => ({
    method,
    url: `/v1/schedules/:name${path}`,
    access: 'admin',
    bodyLimit: settings.maxBytes,
    async handle(request, reply, caller): Promise<unknown> {
      const name = idOf(request, 'name', 'scheduleName');
      const answer = await work(name, request, caller).catch(rethrowAsBadRequest);
      const callId = 'id' in answer ? String(answer.id) : undefined;
      audit(request, caller, { action, schedule: name, callId }, `A schedule was ${DONE[action]}.`);
      if (callId !== undefined) setLocation(reply, callId);
      sendJson(reply, callId === undefined ? 200 : 202, answer);
      return reply;
    },
  });

  return [
    jsonRoute('GET', '/v1/schedules', 'admin', ({ query }) => {
      const page = asBadRequest(() => readPage({ limit: DEFAULT_PAGE_SIZE, ...(query as object) }));
      return schedulesPage(parts, page).catch(rethrowAsBadRequest);
    }),
    change('PUT', '', 'set', async (name, { body }, caller) => {
      const { cron, timeZone, overlap, ...given } = readFields(body, FIELDS);
      if (typeof cron !== 'string') throw new TypeError('The body needs a "cron" expression, such as "0 3 * * *".');
      const call = { ...catalog.normalize(readDescriptor(given)), principal: caller.name };
      const options = { timeZone: timeZone ?? undefined, overlap } as ScheduleOptions;
      await schedules.setDescriptor(name, cron, call, options);
      return { name };
    }),
    change('DELETE', '', 'remove', async (name) => scheduleJson((await schedules.remove(name)) ?? noSuch(name))),
    change('POST', '/pause', 'pause', async (name) => scheduleJson(await schedules.pause(name))),
    change('POST', '/resume', 'resume', async (name) => scheduleJson(await schedules.resume(name))),
    change('POST', '/trigger', 'trigger', async (name) => ({ ...(await schedules.trigger(name)), status: 'queued' })),
  ];
}

function noSuch(name: string): never {
  throw new CallError('not_found', `There is no schedule named ${quote(name)} in this namespace.`);
}
