import { types } from 'node:util';
import { callStorage } from '../../call/current-call.js';
import { milliseconds, type Duration } from '../../call/duration.js';
import { CallError } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import { inheritTrace } from '../../call/tracing.js';
import type { Transaction } from '../../storage/postgres/user-transaction.js';
import { newId } from '../../util/id.js';
import { checkOptions } from '../../util/options.js';
import { instantOf, isWritableInstant, writeInstant } from '../../wire/codec/instant.js';
import { copyOf } from '../../wire/codec/json.js';
import { readDescriptor, type Descriptor } from '../../wire/descriptor/descriptor.js';
import { readQueueOptions, type DebounceOptions } from './queue-options.js';

/** What any call can carry. */
export interface CallOptions {
  /** The call's id. Default: a new UUID. */
  id?: string | undefined;
  /** The call is not started after this: an instant, or a duration from now. */
  deadline?: Date | Duration | undefined;
  /** Shared by calls that belong together. Default: that of the call being served, else the call's own id. */
  correlationId?: string | undefined;
  /** Text for the service, 16 KiB in all. */
  headers?: Readonly<Record<string, string>> | undefined;
  /** The same key gives the same call. It needs the ledger. */
  idempotencyKey?: string | undefined;
  /** Calls with the same key run one at a time, in order. It needs the ledger. */
  key?: string | undefined;
  /** Groups take turns, so one's backlog does not delay another's calls. It needs the ledger. */
  group?: string | undefined;
  /** A `high` call passes a backlog. */
  priority?: 'normal' | 'high' | undefined;
  /** Withdraws a call that has not been written yet, as `cancelled`, and ends the wait for a reply. */
  signal?: AbortSignal | undefined;
}

/** The options of `bus.send`. */
export interface SendOptions extends CallOptions {
  /** Start no earlier than this long from now. At most a year. */
  delay?: Duration | undefined;
  /** Start no earlier than this instant. At most a year ahead. */
  at?: Date | undefined;
  /** A repeat replaces the waiting call's arguments, and moves it on. It needs the ledger. */
  debounce?: DebounceOptions | undefined;
  /** A pg client's or an ORM's transaction in the ledger's database. The call goes out if and only if it commits. */
  transaction?: Transaction | undefined;
}

/** The options of `bus.request`. */
export interface RequestOptions extends CallOptions {
  /** How long to wait for the reply. Default: 30 s, unless there is a `deadline`. */
  timeout?: Duration | undefined;
}

export type Mode = NonNullable<Descriptor['mode']>;

/** A descriptor that is ready to go. */
export interface Sealed extends Descriptor {
  id: string;
}

const COPIED = ['id', 'correlationId', 'headers', 'idempotencyKey', 'key', 'group', 'priority'] as const;
const KNOWN: Record<Mode, readonly string[]> = {
  send: [...COPIED, 'deadline', 'signal', 'delay', 'at', 'debounce', 'transaction'],
  request: [...COPIED, 'deadline', 'signal', 'timeout'],
  check: [],
};
const REQUEST_TIMEOUT_MS = 30_000;

/**
 * Completes a valid descriptor with the caller's options, an id, and what it inherits from the call being served. It may
 * change `call` itself, so that must not be an object of the user's.
 */
export function seal(
  call: Descriptor,
  mode: Mode,
  options: (SendOptions & RequestOptions) | undefined,
  now: number,
): Sealed {
  const descriptor = options ? withOptions(call, mode, options, now) : call;
  if (mode !== 'check' && (descriptor.group !== undefined || descriptor.debounce !== undefined)) {
    const due = readQueueOptions(descriptor, mode, now);
    if (due !== undefined) descriptor.notBefore = writeInstant(due);
  }
  descriptor.v = 1;
  descriptor.id ??= newId();
  descriptor.mode = mode;

  const parent = callStorage.getStore();
  if (parent) {
    descriptor.correlationId ??= parent.correlationId;
    descriptor.parentId ??= parent.id;
    inheritTrace(descriptor, parent.headers);
  }
  if (mode !== 'send') {
    const own = instantOf(descriptor.deadline) ?? now + REQUEST_TIMEOUT_MS;
    descriptor.deadline = writeInstant(Math.min(own, parent?.deadline?.getTime() ?? own));
  }
  if (descriptor.notBefore !== undefined && Date.parse(descriptor.notBefore) - now > LIMITS.delay) {
    throw tooFar(descriptor, 'the delay');
  }
  return descriptor as Sealed;
}

function withOptions(call: Descriptor, mode: Mode, options: SendOptions & RequestOptions, now: number): Descriptor {
  const fields: Record<string, unknown> = copyOf(call);
  const instant = (name: string, value: unknown): number => {
    const ms = types.isDate(value) ? value.getTime() : now + milliseconds(value, `"${name}"`);
    if (Number.isNaN(ms)) throw new TypeError(`"${name}" is an invalid Date.`);
    if (!isWritableInstant(ms)) throw tooFar(call, `"${name}"`);
    return ms;
  };
  try {
    checkOptions(mode, options, KNOWN[mode]);
    for (const name of COPIED) if (options[name] !== undefined) fields[name] = options[name];
    const { delay, at, deadline, timeout, debounce } = options;
    if (debounce !== undefined) fields.debounce = debounce;
    if (delay !== undefined && at !== undefined) throw new TypeError('give "delay" or "at", not both.');
    if (at !== undefined && !types.isDate(at)) throw new TypeError('"at" must be a Date.');
    if (delay !== undefined || at !== undefined) fields.notBefore = writeInstant(instant('delay', delay ?? at));
    const ends = Math.min(
      deadline === undefined ? Infinity : instant('deadline', deadline),
      timeout === undefined ? Infinity : instant('timeout', timeout),
    );
    if (ends !== Infinity) fields.deadline = writeInstant(ends);
  } catch (error) {
    if (error instanceof CallError) throw error;
    throw new CallError('invalid_descriptor', `${call.interface}.${call.method}: ${(error as Error).message}`);
  }
  // The descriptor was valid, so it is checked again only if the caller's own values were copied into it.
  return COPIED.some((name) => options[name] !== undefined) ? readDescriptor(fields) : (fields as Descriptor);
}

function tooFar(call: Descriptor, what: string): CallError {
  return new CallError('too_large', `${call.interface}.${call.method}: ${what} is more than a year. Use a schedule.`);
}
