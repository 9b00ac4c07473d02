import { milliseconds, type Duration } from '../../call/duration.js';
import { CallError } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import { checkOptions } from '../../util/options.js';
import { isRecord } from '../../wire/codec/json.js';
import { describeValue } from '../../wire/codec/walk.js';
import type { Debounce, Descriptor } from '../../wire/descriptor/descriptor.js';

/** The `debounce` option of `bus.send`. */
export interface DebounceOptions {
  /** Calls of one method with the same key are folded into one. */
  key: string;
  /** The call starts once there has been no repeat for this long. */
  period: Duration;
  /** It starts this long after the first send at the latest. Default: repeats can put it off for ever. */
  maxWait?: Duration | undefined;
}

/** The fields that a debounced call cannot have, since it gets an id, a time and a key of its own, and their options. */
const NOT_WITH_DEBOUNCE = {
  id: '"id"',
  idempotencyKey: '"idempotencyKey"',
  key: '"key"',
  notBefore: '"delay" or "at"',
};

/** Checks a new call's `group` and `debounce`, and gives a debounced call its first due time. */
export function readQueueOptions(call: Descriptor, mode: Descriptor['mode'], now: number): number | undefined {
  try {
    if (call.group !== undefined) checkName('group', call.group);
    if (call.debounce === undefined) return undefined;
    if (mode !== 'send') throw new TypeError('only a sent call can have "debounce".');
    const { period, maxWait = Infinity } = (call.debounce = readDebounce(call.debounce));
    const clash = Object.entries(NOT_WITH_DEBOUNCE).find(([field]) => call[field] !== undefined);
    if (clash) throw new TypeError(`"debounce" cannot be combined with ${clash[1]}. Leave one out.`);
    return now + Math.min(period, maxWait);
  } catch (error) {
    const code = error instanceof RangeError ? 'too_large' : 'invalid_descriptor';
    throw new CallError(code, `${call.interface}.${call.method}: ${(error as Error).message}`);
  }
}

function readDebounce(given: unknown): Debounce {
  if (!isRecord(given)) {
    throw new TypeError(`"debounce" must be an object with "key" and "period", but got ${describeValue(given)}.`);
  }
  checkOptions('"debounce"', given, ['key', 'period', 'maxWait']);
  const key = checkName('debounce.key', given.key);
  const period = milliseconds(given.period, '"debounce.period"');
  if (period > LIMITS.delay) throw new RangeError('"debounce.period" is more than a year.');
  return given.maxWait == null
    ? { key, period }
    : { key, period, maxWait: milliseconds(given.maxWait, '"debounce.maxWait"') };
}

function checkName(option: string, value: unknown): string {
  if (typeof value !== 'string' || value === '') {
    throw new TypeError(`"${option}" must be a string that is not empty, but got ${describeValue(value)}.`);
  }
  if (Buffer.byteLength(value) <= LIMITS.idBytes) return value;
  throw new RangeError(`"${option}" is longer than ${LIMITS.idBytes} bytes. Shorten it.`);
}
