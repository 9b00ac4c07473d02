import { BlockList, isIP, type AddressInfo, type Socket } from 'node:net';
import { fastify, type ConnectionError, type FastifyInstance } from 'fastify';
import type { Bus } from '../client/bus.js';
import { ProducerBus } from '../client/producer-bus.js';
import type { Contract } from '../contract/contract.js';
import type { Health } from '../transport/transport.js';
import type { Logger } from '../util/logger.js';
import { quote } from '../util/text.js';
import { settlesWithin } from '../util/timers.js';
import { OriginPolicy } from './auth/origins.js';
import { Tokens, type TokensOption } from './auth/tokens.js';
import {
  answerNotFound,
  errorHandler,
  PROBLEM_TYPE,
  problemOf,
  SAFE_HEADERS,
  type ProblemDocument,
} from './problem.js';
import { mount } from './route.js';
import { apiRoutes, healthRoutes } from './routes.js';
import { metricsRoutes } from './routes/stats/metrics.js';

export interface HttpOptions {
  bus: Bus;
  contracts: readonly Contract[];
  /** Default: `CALLBUS_TOKENS`. */
  tokens?: TokensOption | undefined;
  /** Requests a second for each token, or else address. Default: `CALLBUS_RATE_LIMIT`. */
  rateLimit?: number | undefined;
  timeouts?: typeof TIMEOUTS_MS;
  host: string;
  port: number;
  logger: Logger;
  /** What `/readyz` reports. Default: the bus's health. */
  health?: (() => Health) | undefined;
  /** False serves only health and metrics, which any address may do with no tokens. */
  api: boolean;
}

export interface HttpServer {
  readonly url: string;
  /** Answers waiting requests with 202 and lets the others finish, in bounded time. The bus stays open. */
  close(): Promise<void>;
}

/** These limit slow clients. None of them limits how long an answer may take. */
const TIMEOUTS_MS = {
  /** For a request's headers, and for a new connection's first byte. */
  headers: 10_000,
  /** For a whole request. */
  request: 60_000,
  /** Between requests. It outlasts the 60 s of common load balancers, which must be the ones to hang up. */
  idle: 72_000,
};

/** The endpoint as a server of its own, for the command. */
export async function startHttp(options: HttpOptions): Promise<HttpServer> {
  const {
    bus,
    contracts,
    port,
    logger,
    api,
    rateLimit,
    timeouts = TIMEOUTS_MS,
    health = (): Health => bus.health(),
  } = options;
  // For "localhost" Fastify would open a second server, whose connections `drain` could not close.
  const host = options.host === 'localhost' ? '127.0.0.1' : options.host;
  const tokens = new Tokens(options.tokens);
  if (api && tokens.open && !isLoopback(host)) {
    throw new TypeError(
      `Anyone who can reach ${quote(host)} could make calls, since no tokens are set. ` +
        'Set CALLBUS_TOKENS (such as ops:SECRET:admin), or bind 127.0.0.1.',
    );
  }
  const producer = ProducerBus.producerOf(bus);
  // A request in flight is answered once its send is confirmed or has timed out.
  const grace = producer.settings.sendTimeout + 1000;

  const app = fastify({
    http: { headersTimeout: timeouts.headers, connectionsCheckingInterval: Math.ceil(timeouts.headers / 10) },
    requestTimeout: timeouts.request,
    keepAliveTimeout: timeouts.idle,
    return503OnClosing: false,
    routerOptions: { maxParamLength: 1024 },
    frameworkErrors: errorHandler(logger),
    clientErrorHandler: answerUnreadable,
  });
  const routes = [
    ...(api ? apiRoutes(app, { bus, contracts, tokens, logger }) : []),
    ...metricsRoutes(producer, contracts),
    ...healthRoutes(health),
  ];
  // Off loopback, a server without tokens has only health and metrics, which may be scraped under any host name.
  const origins = isLoopback(host) ? new OriginPolicy() : undefined;
  mount(app, routes, { tokens, origins, rateLimit, logger });
  app.setNotFoundHandler(answerNotFound);
  await listen(app, host, port);

  let closing: Promise<void> | undefined;
  return {
    url: `http://${isIP(host) === 6 ? `[${host}]` : host}:${(app.server.address() as AddressInfo).port}`,
    close: () => (closing ??= drain(app, grace)),
  };
}

function isLoopback(host: string): boolean {
  const loopback = new BlockList();
  loopback.addSubnet('127.0.0.0', 8);
  loopback.addAddress('::1', 'ipv6');
  return isIP(host) !== 0 && loopback.check(host, isIP(host) === 6 ? 'ipv6' : 'ipv4');
}

async function listen(app: FastifyInstance, host: string, port: number): Promise<void> {
  try {
    await app.listen({ host, port });
  } catch (cause) {
    await app.close();
    const { code, message } = cause as NodeJS.ErrnoException;
    const reason =
      code === 'EADDRINUSE'
        ? 'it is in use. Stop what uses it, or choose another with PORT or --port'
        : `${message}. Check HOST and PORT`;
    throw new Error(`Cannot listen on port ${port} of ${host}: ${reason}.`, { cause });
  }
}

async function drain(app: FastifyInstance, grace: number): Promise<void> {
  const closed = app.close();
  // Node closes idle connections only once, and so misses those whose answer comes later.
  const sweep = setInterval(() => app.server.closeIdleConnections(), 50);
  if (!(await settlesWithin(closed, grace))) app.server.closeAllConnections();
  clearInterval(sweep);
  await closed;
}

/** Node's parser gave up on the request, so there is only a socket to write to. */
function answerUnreadable({ code }: ConnectionError, socket: Socket): void {
  if (socket.writable && code !== 'ECONNRESET') {
    const problem = unreadable(code);
    const body = JSON.stringify(problem);
    const headers = {
      ...SAFE_HEADERS,
      'content-type': PROBLEM_TYPE,
      'content-length': Buffer.byteLength(body),
      connection: 'close',
    };
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    socket.write(`HTTP/1.1 ${problem.status} ${problem.title ?? ''}\r\n${lines.join('')}\r\n${body}`);
  }
  socket.destroy();
}

function unreadable(code: string): ProblemDocument {
  if (code === 'HPE_HEADER_OVERFLOW') {
    return problemOf({ code: 'too_large', message: "The request's headers are too long. Shorten them." }, 431);
  }
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    return problemOf({ code: 'invalid_descriptor', message: 'The request came too slowly. Send it again.' }, 408);
  }
  return problemOf({ code: 'invalid_descriptor', message: 'The request cannot be read. Send plain HTTP/1.1.' });
}
