import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { isTracing, startSpan } from '../call/tracing.js';

/** Handles a request under a server span, unless the host's own instrumentation has begun one. */
export function traceRequest<T>(request: FastifyRequest, reply: FastifyReply, handle: () => T): T {
  if (!isTracing() || trace.getActiveSpan()) return handle();
  const { method, protocol, routeOptions } = request;
  const parent = propagation.extract(context.active(), request.headers);
  const attributes = { 'http.request.method': method, 'http.route': routeOptions.url, 'url.scheme': protocol };
  const span = startSpan(`${method} ${routeOptions.url ?? ''}`, { kind: SpanKind.SERVER, attributes }, parent);
  reply.raw.once('close', () => {
    if (reply.raw.headersSent) span.setAttribute('http.response.status_code', reply.statusCode);
    if (reply.statusCode >= 500) span.setStatus({ code: SpanStatusCode.ERROR });
    span.end();
  });
  return context.with(trace.setSpan(parent, span), handle);
}
