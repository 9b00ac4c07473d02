import { once } from 'node:events';
import { formatDuration } from '../../call/duration.js';
import { openProducer } from '../../client/connect.js';
import { ProducerBus } from '../../client/producer-bus.js';
import type { HttpServer } from '../../http/server.js';
import type { Health } from '../../transport/transport.js';
import { MAX_TIMER_MS } from '../../util/timers.js';
import type { App } from '../../worker/define/app.js';
import { startWorker, type Worker } from '../../worker/worker.js';
import { producerFor } from '../config/bus.js';
import type { ProcessFlags } from '../config/flags.js';
import { configuring, UsageError } from '../failure.js';
import { loadApp } from './load.js';
import { stopSignal } from './signals.js';

/** What a process does for its app. */
export interface Roles {
  /** It runs the services. */
  worker: boolean;
  /** It takes calls over HTTP. Otherwise its port, if it has one, serves only health and metrics. */
  api: boolean;
  onReady?: (app: App, url: string, flags: ProcessFlags) => void;
}

/** Runs an app until SIGTERM or SIGINT. HTTP comes up first, so that health is served while the broker is away. */
export async function runApp(file: string, flags: ProcessFlags, roles: Roles): Promise<void> {
  const app = await loadApp(file);
  if (roles.worker && app.services.length + app.schedules.length === 0) {
    throw new UsageError(`${file} implements nothing. Add implement(…) to its "services", or run: callbus serve`);
  }
  const signal = stopSignal();
  const stopped = once(signal, 'abort');
  const producer = await producerFor(flags, 'stdout');
  const { logger, namespace } = producer.settings;
  const bus = new ProducerBus(producer);
  // An idle broker in memory has no open handle, so without this timer the process would exit.
  const keepAlive = setInterval(() => undefined, MAX_TIMER_MS);
  let http: HttpServer | undefined;
  let worker: Worker | undefined;

  const health = (): Health => {
    if (signal.aborted) return { ok: false, reason: 'The process is stopping.' };
    if (worker) return worker.health();
    const connection = bus.health();
    return connection.ok && roles.worker ? { ok: false, reason: 'The worker is starting.' } : connection;
  };

  try {
    const { host, port, tokens, rateLimit } = flags;
    if (port !== undefined) {
      const { startHttp } = await import('../../http/server.js');
      const options = { bus, contracts: app.contracts, tokens, rateLimit, host, port, logger, health, api: roles.api };
      http = await configuring(() => startHttp(options));
    }
    await openProducer(producer, { patient: true, signal });
    const { retention, ackTimeout } = flags;
    if (roles.worker) worker = await startWorker(app, { bus, logger, signal, retention, ackTimeout });
    logger.info({ event: 'process_ready', namespace, url: http?.url }, 'ready');
    if (http) roles.onReady?.(app, http.url, flags);
    await stopped;
    logger.info(
      { event: 'process_stopping', signal: signal.reason as string, grace: formatDuration(flags.grace) },
      'stopping',
    );
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    // The bus closes last: running calls and HTTP requests in flight still send.
    await Promise.all([worker?.stop({ grace: flags.grace }), http?.close()]);
    await bus.close();
    clearInterval(keepAlive);
  }
  logger.info({ event: 'process_stopped' }, 'stopped');
}
