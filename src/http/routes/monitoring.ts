import type { Producer } from '../../client/producer.js';
import { requireLedger } from '../../ledger/required.js';
import { ACTIVITY_RANGES } from '../../ledger/stats/ranges.js';
import { checkOptions } from '../../util/options.js';
import type { Catalog } from '../../wire/catalog.js';
import { ticksAfter } from '../../worker/define/schedule.js';
import type { Caller } from '../auth/tokens.js';
import { refusing } from '../input.js';
import { sendJson, type Access, type Route } from '../route.js';
import { Surveyor } from './overview.js';

/** The routes that say who is asking, and how the bus is doing. */
export function monitoringRoutes(producer: Producer, catalog: Catalog): Route[] {
  const surveyor = new Surveyor(producer, catalog);
  const route = (url: string, access: Access, read: (query: unknown, caller: Caller) => unknown): Route => ({
    method: 'GET',
    url,
    access,
    async handle(request, reply, caller): Promise<unknown> {
      sendJson(reply, 200, await read(request.query, caller));
      return reply;
    },
  });
  return [
    route('/v1/me', 'token', (_query, { name, admin, scopes }) => ({ name, admin, scopes })),
    route('/v1/overview', 'admin', () => surveyor.overview()),
    route('/v1/activity', 'admin', (query) => activity(producer, catalog, query)),
    route('/v1/schedules', 'admin', () => schedules(producer)),
  ];
}

async function activity(producer: Producer, catalog: Catalog, query: unknown): Promise<object> {
  const ledger = requireLedger(producer.ledger, 'Activity');
  const [range, only] = refusing(() => {
    checkOptions('The query', query as object, ['range', 'interface']);
    const { range: wanted = '1h', interface: name } = query as Record<string, unknown>;
    const found = Object.entries(ACTIVITY_RANGES).find(([key]) => key === wanted);
    if (!found) throw new TypeError(`"range" must be one of ${Object.keys(ACTIVITY_RANGES).join(', ')}.`);
    if (name !== undefined && typeof name !== 'string') throw new TypeError('Give "interface" at most once.');
    return [found[1], name && (catalog.find(name)?.name ?? name)] as const;
  });
  const buckets = await ledger.readActivity(range, only);
  return {
    step: range.step,
    buckets: buckets.map(({ at, succeeded, failed, retried, timed, total_ms, max_ms }) => ({
      at: new Date(at).toISOString(),
      succeeded,
      failed,
      retried,
      ...(timed > 0 && { meanMs: rounded(total_ms / timed), maxMs: rounded(max_ms) }),
    })),
  };
}

/** Where workers disagree about a schedule, as in a deployment, the one that started last is believed. */
async function schedules(producer: Producer): Promise<object[]> {
  const ledger = requireLedger(producer.ledger, 'Listing schedules');
  const all = [...(await ledger.workers.live()).values()].flatMap((report) => report.schedules);
  return [...new Map(all.map((one) => [one.name, one])).values()]
    .sort((a, b) => a.name.localeCompare(b.name))
    .map((one) => ({ ...one, next: ticksAfter(one, producer.settings.now(), 3).map((tick) => tick.toISOString()) }));
}

function rounded(ms: number): number {
  return Math.round(ms * 100) / 100;
}
