import type { FastifyInstance } from 'fastify';
import { checkOptions } from '../call/options.js';
import type { Contract } from '../contract/contract.js';
import type { Bus } from '../producer/bus.js';
import { ProducerBus } from '../producer/producer-bus.js';
import { answerNotFound } from './problem.js';
import { mount } from './route.js';
import { apiRoutes, healthRoutes } from './routes.js';
import { Tokens, type TokensOption } from './tokens.js';

/** The options of `callbusHttp`. */
export interface CallbusHttpOptions {
  /** What `connect()` returned. It stays yours to close, after the server. */
  bus: Bus;
  /** What can be called. */
  contracts: readonly Contract[];
  /** Default: `CALLBUS_TOKENS`. With none, whoever can reach the routes may use them. */
  tokens?: TokensOption | undefined;
}

const OPTIONS = ['bus', 'contracts', 'tokens', 'prefix', 'logLevel', 'logSerializers'];

/**
 * The HTTP endpoint, as a Fastify plugin. The host app keeps its own parsers and error handler.
 *
 * ```ts
 * await fastify.register(callbusHttp, { bus, contracts: [Billing], prefix: '/bus' });
 * ```
 */
export function callbusHttp(app: FastifyInstance, options: CallbusHttpOptions, done: (error?: Error) => void): void {
  try {
    register(app, options);
  } catch (error) {
    // Fastify does not catch what a plugin with a callback throws.
    done(error as Error);
    return;
  }
  done();
}

function register(app: FastifyInstance, options: CallbusHttpOptions & { prefix?: string; logLevel?: string }): void {
  checkOptions('callbusHttp', options, OPTIONS);
  const { bus, contracts, prefix = '/' } = options;
  const { logger } = ProducerBus.producerOf(bus).settings;
  if (!Array.isArray(options.contracts)) throw new TypeError('callbusHttp: "contracts" must be an array.');
  const tokens = new Tokens(options.tokens);
  const routes = [...apiRoutes(app, { bus, contracts, tokens, logger }), ...healthRoutes(() => bus.health())];
  // Two log lines for each request would cost more than the call does.
  const logLevel = options.logLevel === undefined && app.log.level === 'info' ? 'warn' : undefined;
  mount(app, routes, { tokens, logger, logLevel });
  // Without a prefix of its own, the paths that have no route are the host's.
  if (prefix !== '/' && prefix !== '') app.setNotFoundHandler(answerNotFound);
}
