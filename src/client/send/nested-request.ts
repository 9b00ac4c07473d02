import { callStorage, type Caller } from '../../call/current-call.js';
import { quote } from '../../util/text.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';
import type { Sealed } from './envelope.js';
import { callFailure } from './failure.js';

/** The header in which a nested request names the calls that wait for it, from the first that holds a key. */
const CALLERS = 'callbus-callers';
/** The headers in which a workflow's child, or its undo, has the name of its step. */
export const STEP_HEADER = 'callbus-step';
export const UNDO_HEADER = 'callbus-undo';
/** Of the callers without a key only this many are named, so that deep recursion does not fill the headers. */
const MAX_NAMED = 8;

/**
 * Prepares a request that is made from inside a running call. That call holds a slot and perhaps a key while it waits.
 * So the request passes the backlog, whose calls may need that slot; and if it needs that key, it is refused.
 */
export function prepareIfNested(request: Sealed, namespace: string): void {
  if (!callStorage.getStore()) return;
  request.priority = 'high';
  noteCallers(request, namespace);
}

/** Names in a request or a step the calls that will wait for it, and refuses it if it needs a key that one of them holds. */
export function noteCallers(request: Sealed, namespace: string): void {
  const callers = callStorage.getStore()?.callersIn(namespace) ?? [];
  if (callers.length === 0) return;
  const holder = request.key === undefined ? -1 : callers.findIndex(([, key]) => key === request.key);
  if (holder !== -1) {
    const cycle = [...callers.slice(holder).map(([name]) => name), `${request.interface}.${request.method}`];
    const cause = `it needs the key ${quote(request.key ?? '')}, which is held by a call that waits for it`;
    throw callFailure('conflict', request, `${cause}: ${cycle.join(' → ')}. Request it without that key, or send it.`);
  }
  const named = callers.filter(([, key], at) => key !== undefined || at >= callers.length - MAX_NAMED);
  request.headers = { ...request.headers, [CALLERS]: JSON.stringify(named) };
}

/** The calls that wait for a request. A header that makes no sense counts as absent. */
export function readCallers({ headers }: Descriptor): Caller[] {
  try {
    const callers = JSON.parse(headers?.[CALLERS] ?? '[]') as unknown[][];
    return callers.filter((one) => one.length > 0 && one.every((part) => typeof part === 'string')) as never;
  } catch {
    return [];
  }
}
