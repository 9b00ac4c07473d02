import { propagation, ROOT_CONTEXT, SpanKind } from '@opentelemetry/api';
import { inSpan, isTracing, markFailed, startSpan } from '../../call/tracing.js';
import { attributesOf } from '../../client/send/spans.js';
import type { Disposal } from '../../client/observer.js';
import type { Attempt, Job } from './attempt.js';
import type { Fate } from '../policy/policy.js';
import type { HeldCall } from '../policy/held-call.js';
import type { Outcome } from '../policy/outcome.js';
import type { Workplace } from '../intake/service-gate.js';

/** Runs an attempt for those who watch: it is timed for metrics, and has spans if there is an SDK. */
export async function observe(attempt: Attempt, job: Job, place: Workplace): Promise<Outcome> {
  const { delivery, descriptor } = job.held;
  // The producer's clock may be ahead of ours.
  const waited = delivery.readyAt === undefined ? undefined : Math.max(0, place.settings.now() - delivery.readyAt);
  const began = performance.now();
  const outcome = await (isTracing() ? traceAttempt(attempt, job, place, waited) : attempt.run());
  for (const watcher of place.settler.watchers) watcher.attempted?.(descriptor, performance.now() - began, waited);
  return outcome;
}

export function disposalOf({ isRequest }: HeldCall, fate: Fate): Disposal {
  if (fate.kind === 'succeeded') return 'succeeded';
  if (fate.kind === 'settled') return 'skipped';
  if (fate.kind === 'again') return fate.why === 'retry' ? 'retried' : 'returned';
  return isRequest ? 'failed' : 'parked';
}

function traceAttempt(attempt: Attempt, job: Job, place: Workplace, waited: number | undefined): Promise<Outcome> {
  const { id, descriptor, delivery } = job.held;
  const { name } = job.resolved.codec;
  // A delivery comes in whatever context opened the connection, which has nothing to do with it.
  const parent = propagation.extract(ROOT_CONTEXT, descriptor.headers ?? {});
  const own = { 'callbus.attempt': delivery.trail.attempts + 1 };
  if (waited !== undefined && descriptor.headers?.traceparent !== undefined) {
    const now = Date.now();
    startSpan(`queue ${name}`, { startTime: now - waited, attributes: own }, parent).end(now);
  }
  const attributes = { ...attributesOf('process', { ...descriptor, id }, place.settings), ...own };
  return inSpan(`process ${name}`, { kind: SpanKind.CONSUMER, attributes }, parent, async (span) => {
    const outcome = await attempt.run();
    if (outcome.kind === 'failed') markFailed(span, outcome.error);
    else if (outcome.kind === 'stopped') markFailed(span, { code: 'unavailable', message: 'The worker stopped.' });
    return outcome;
  });
}
