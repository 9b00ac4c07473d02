import type { ParkedCall } from './parked.js';

/** A parked call as HTTP and the command give it: the time is RFC 3339 text, and an unreadable body is base64. */
export function parkedJson({ body, ...call }: ParkedCall): Record<string, unknown> {
  return { ...call, failedAt: call.failedAt.toISOString(), body: body && Buffer.from(body).toString('base64') };
}
