import { AsyncResource } from 'node:async_hooks';
import type { Logger } from '../util/logger.js';
import { callStorage } from './current-call.js';

/**
 * The values of every `AsyncLocalStorage` at the moment when it was made, without the current call.
 *
 * Callbacks inherit the context of whoever scheduled them. A loop that many callers share is woken by any one of them,
 * so work that it starts would see that caller's tenant, trace or transaction. Such work is run in this context instead.
 */
export class AsyncContext {
  readonly #resource = callStorage.getStore() ? callStorage.run(undefined, newResource) : newResource();

  run<T>(work: () => T): T {
    return this.#resource.runInAsyncScope(work);
  }

  /** Runs work in a copy of the context, so that what it sets with `enterWith` is seen by nothing else. */
  runIsolated<T>(work: () => T): T {
    return this.run(newResource).runInAsyncScope(work);
  }

  /** A logger whose lines are written in this context, where the application's mixins read their values. */
  bindLogger(logger: Logger): Logger {
    const bound = Object.create(logger) as Logger;
    for (const level of ['trace', 'debug', 'info', 'warn', 'error', 'fatal'] as const) {
      bound[level] = (...parts): void => this.run(() => logger[level](...parts));
    }
    return bound;
  }
}

function newResource(): AsyncResource {
  return new AsyncResource('callbus', { requireManualDestroy: true });
}
