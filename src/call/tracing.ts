import { context, SpanStatusCode, trace, type Context, type Span, type SpanOptions } from '@opentelemetry/api';
import { CallError } from './errors.js';

/** Where every copy of the OpenTelemetry API keeps what an SDK has registered. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');
const TRACEPARENT = /^[\da-f]{2}-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}$/;
/** The W3C lets a `tracestate` be dropped above this length. */
const MAX_STATE_LENGTH = 512;

/** Whether an SDK is registered. Until one is, no span, context or attribute is made. */
export function isTracing(): boolean {
  return (globalThis as { [REGISTRY]?: { trace?: unknown } })[REGISTRY]?.trace !== undefined;
}

/** Hands a trace on to a call that names none, so that a process with no SDK does not break it. */
export function inheritTrace(
  call: { headers?: Record<string, string> },
  { traceparent, tracestate }: Readonly<Record<string, unknown>>,
): void {
  if (typeof traceparent !== 'string' || call.headers?.traceparent !== undefined) return;
  if (!TRACEPARENT.test(traceparent)) return;
  const state = typeof tracestate === 'string' && tracestate.length <= MAX_STATE_LENGTH ? { tracestate } : undefined;
  call.headers = { ...call.headers, traceparent, ...state };
}

export function startSpan(name: string, options: SpanOptions, parent: Context): Span {
  return trace.getTracer('callbus').startSpan(name, options, parent);
}

/** Runs work under a new span, which ends with it. */
export async function inSpan<T>(
  name: string,
  options: SpanOptions,
  parent: Context,
  work: (span: Span, inside: Context) => Promise<T>,
): Promise<T> {
  const span = startSpan(name, options, parent);
  const inside = trace.setSpan(parent, span);
  try {
    return await context.with(inside, () => work(span, inside));
  } catch (error) {
    markFailed(span, error instanceof CallError ? error : { code: '_OTHER' });
    throw error;
  } finally {
    span.end();
  }
}

/** Only callbus's own errors are put in words: they are the ones that have been cleared of sensitive values. */
export function markFailed(span: Span, { code, message }: { code: string; message?: string }): void {
  span.setAttribute('error.type', code);
  span.setStatus({ code: SpanStatusCode.ERROR, ...(message !== undefined && { message }) });
}
