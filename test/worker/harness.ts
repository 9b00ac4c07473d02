import { connect, defineApp, resource, startWorker } from 'callbus';
import { onTestFinished } from 'vitest';
import { collectingLogger } from '../support/index.js';

/** A worker for these services and a separate bus to call them with. Both end with the test. */
export async function serve(site, services, { app = {}, ...options } = {}) {
  const place = await site.fresh();
  const { logger, lines } = collectingLogger();
  const start = async (list = services) => {
    const worker = await startWorker(defineApp({ services: list, ...app }), { ...place, logger, ...options });
    onTestFinished(() => worker.stop({ grace: 0 }));
    return worker;
  };
  const bus = await connect({ ...place, logger });
  onTestFinished(() => bus.close());
  return { place, bus, lines, start, worker: services.length > 0 ? await start() : undefined };
}

/** A resource that writes what happens to it into `events`. */
export function traced(name, events, hooks = {}) {
  return resource({
    async open(call, scope) {
      await hooks.open?.(call, scope);
      events.push(`open ${name}`);
      return name;
    },
    async close(_value, outcome) {
      events.push(`close ${name}`);
      await hooks.close?.(outcome);
    },
    async abort(_value, error, state) {
      events.push(`abort ${name}${state.running ? ' while running' : ''}`);
      await hooks.abort?.(error, state);
    },
  });
}

/** A promise that the test settles. */
export function latch() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

export const failureOf = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`It succeeded with ${String(value)}.`)),
    (error) => error,
  );
