import { propagation, ROOT_CONTEXT, SpanKind } from '@opentelemetry/api';
import { inSpan, isTracing, markFailed, startSpan } from '../../call/tracing.js';
import { attributesOf } from '../../client/send/spans.js';
import { InFlightMap } from '../../util/in-flight-map.js';
import type { Outcome } from '../policy/outcome.js';
import { Attempt } from './attempt.js';
import type { Job, WorkerContext } from './job.js';

/** Runs attempts, with their metrics and spans, and keeps those that are running so that they can be interrupted. */
export class ActiveAttempts {
  readonly #context: WorkerContext;
  readonly #running = new InFlightMap<Attempt>();

  constructor(context: WorkerContext) {
    this.#context = context;
  }

  all(): Attempt[] {
    return [...this.#running];
  }

  /** Never rejects. */
  run(job: Job): Promise<Outcome> {
    const attempt = new Attempt(job, this.#context, this.#running);
    return this.#context.producer.observers.size > 0 || isTracing() ? this.#observe(attempt, job) : attempt.run();
  }

  async #observe(attempt: Attempt, job: Job): Promise<Outcome> {
    const { settings, producer } = this.#context;
    const { delivery } = job.call;
    // The producer's clock may be ahead of ours.
    const waited = delivery.readyAt === undefined ? undefined : Math.max(0, settings.now() - delivery.readyAt);
    const began = performance.now();
    const outcome = await (isTracing() ? this.#trace(attempt, job, waited) : attempt.run());
    for (const observer of producer.observers)
      observer.attempted?.(job.call.observed, performance.now() - began, waited);
    return outcome;
  }

  #trace(attempt: Attempt, { call, resolved }: Job, waited: number | undefined): Promise<Outcome> {
    const { id, descriptor } = call;
    const { name } = resolved.codec;
    // The parent span comes from the call's headers alone, never from the context in which the worker was started.
    const parent = propagation.extract(ROOT_CONTEXT, descriptor.headers ?? {});
    const own = { 'callbus.attempt': call.attempt };
    if (waited !== undefined && descriptor.headers?.traceparent !== undefined) {
      const now = Date.now();
      startSpan(`queue ${name}`, { startTime: now - waited, attributes: own }, parent).end(now);
    }
    const bus = { kind: this.#context.producer.transport.kind, namespace: this.#context.settings.namespace };
    const attributes = { ...attributesOf('process', { ...descriptor, id }, bus), ...own };
    return inSpan(`process ${name}`, { kind: SpanKind.CONSUMER, attributes }, parent, async (span) => {
      const outcome = await attempt.run();
      if (outcome.kind === 'failed') markFailed(span, outcome.error);
      else if (outcome.kind === 'stopped') markFailed(span, { code: 'unavailable', message: 'The worker stopped.' });
      return outcome;
    });
  }
}
