import type { FastifyInstance } from 'fastify';
import { CallError } from '../call/errors.js';
import { LIMITS } from '../call/limits.js';
import type { Bus } from '../client/bus.js';
import { ProducerBus } from '../client/producer-bus.js';
import type { Contract } from '../contract/contract.js';
import type { Health } from '../transport/transport.js';
import type { Logger } from '../util/logger.js';
import { Catalog } from '../wire/catalog.js';
import { subscribedOnlyIn } from '../worker/define/subscribed-only.js';
import { warnOfUnmatchedScopes, type Tokens } from './auth/tokens.js';
import { descriptionRoutes } from './describe/routes.js';
import { sendJson, type Route } from './route.js';
import { controlRoutes, type Audit } from './routes/control.js';
import { Enqueuer } from './routes/enqueue/enqueue.js';
import { monitoringRoutes } from './routes/stats/monitoring.js';
import { StatsCollector } from './routes/stats/overview.js';
import { parkedRoutes } from './routes/parked.js';
import { scheduleRoutes } from './routes/schedules.js';
import { pageRoutes } from './routes/static-pages.js';
import { subscriptionRoutes } from './routes/subscriptions.js';
import { tellRoute, trackingRoutes } from './routes/tracking.js';
import { PendingWaits } from './routes/enqueue/waits.js';
import { traceRequest } from './spans.js';

export interface ApiOptions {
  readonly bus: Bus;
  readonly contracts: readonly Contract[];
  readonly tokens: Tokens;
  readonly logger: Logger;
}

/** Every route that makes or shows calls, and who may use it. */
export function apiRoutes(app: FastifyInstance, options: ApiOptions): Route[] {
  const { bus, contracts, tokens, logger } = options;
  const producer = ProducerBus.producerOf(bus);
  const catalog = new Catalog(contracts, producer.settings.assumeTimeZone);
  for (const contract of catalog.contracts) producer.contracts.learn(contract);
  const waits = new PendingWaits();
  const enqueuer = new Enqueuer(producer, catalog, waits);
  const stats = new StatsCollector(producer, catalog);
  const audit: Audit = (request, caller, what, message) => {
    stats.invalidate();
    // A warning, so that the record is kept at the library's default log level.
    logger.warn({ event: 'control_changed', principal: caller.name, address: request.ip, ...what }, message);
  };
  warnOfUnmatchedScopes(catalog, tokens, logger);
  app.addHook('preClose', (done) => {
    waits.drain();
    done();
  });

  return [
    {
      method: 'POST',
      url: '/v1/calls',
      access: 'token',
      bodyLimit: LIMITS.maxBytes,
      handle: (request, reply, caller) =>
        traceRequest(request, reply, () => enqueuer.postDescriptors(request, reply, caller)),
    },
    {
      method: 'POST',
      url: '/v1/services/:interface/:method',
      access: 'token',
      bodyLimit: producer.settings.maxBytes,
      handle: (request, reply, caller) =>
        traceRequest(request, reply, () => enqueuer.postArguments(request, reply, caller)),
    },
    ...['/v1/events', '/v1/events/:interface/:method'].map((url): Route => ({
      method: 'POST',
      url,
      access: 'token',
      bodyLimit: producer.settings.maxBytes,
      handle: (request, reply, caller) =>
        traceRequest(request, reply, () => enqueuer.postEvent(request, reply, caller)),
    })),
    ...subscriptionRoutes(producer.subscriptions, audit),
    ...descriptionRoutes(catalog, tokens, bus.namespace, subscribedOnlyIn(contracts)),
    ...monitoringRoutes(producer.ledger, stats, catalog),
    ...trackingRoutes(producer),
    tellRoute(producer, catalog, audit),
    ...controlRoutes(producer, catalog, audit),
    ...scheduleRoutes(producer, catalog, audit),
    ...parkedRoutes(producer, logger),
    ...pageRoutes('docs'),
    ...pageRoutes('ui'),
  ];
}

/** The liveness and readiness probes. */
export function healthRoutes(health: () => Health): Route[] {
  return [
    {
      method: 'GET',
      url: '/healthz',
      access: 'public',
      handle: (_request, reply) => sendJson(reply, 200, { status: 'ok' }),
    },
    {
      method: 'GET',
      url: '/readyz',
      access: 'public',
      handle(_request, reply): void {
        const state = health();
        if (!state.ok) throw new CallError('unavailable', state.reason);
        sendJson(reply, 200, { status: 'ok' });
      },
    },
  ];
}
