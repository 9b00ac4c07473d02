import { types } from 'node:util';
import { LIMITS } from '../../call/limits.js';
import type { JsonSchema } from '../../contract/json-schema.js';
import { isWritableInstant, readInstant } from './instant.js';
import { LongNumber, PaddedNumber } from './json.js';
import { OVERSIZED } from './size.js';
import type { Walk } from './walk.js';

/** How one kind of value without parts goes to its wire form and back. */
export interface Scalar {
  toWire(value: unknown, walk: Walk, schema: JsonSchema): unknown;
  revive?(wire: string): unknown;
}

const INTEGER = /^-?\d+$/;
const MIN_OVERLONG_BIGINT = 10n ** BigInt(LIMITS.digits);
const TOO_MANY_DIGITS = `has more than ${LIMITS.digits} digits`;
/** No amount or id needs a longer exponent. */
const MAX_ORDINARY_EXPONENT = 40;

const number: Scalar = {
  toWire(value, walk) {
    if (!(value instanceof LongNumber)) return Number.isFinite(value) ? value : walk.expected('a number', value);
    if (value instanceof PaddedNumber) return Number(value.text);
    // A fraction is an approximation already, but a whole number may be an id or an amount.
    const nearest = Number(value.text);
    const whole = wholeDigits(value);
    const isExact = (digits: string): boolean => digits === wholeDigits(nearest) || BigInt(digits) === BigInt(nearest);
    if (Number.isFinite(nearest) && (whole === undefined || isExact(whole))) return nearest;
    return walk.expected('a number that JavaScript holds exactly', value, 'Declare it as a bigint or a decimal');
  },
};

const integer: Scalar = {
  toWire(value, walk) {
    const whole = value instanceof LongNumber ? Number(wholeDigits(value)) : value;
    if (Number.isSafeInteger(whole)) return whole;
    if (!Number.isInteger(whole)) return walk.expected('an integer', value);
    return walk.expected(`an integer within ±${Number.MAX_SAFE_INTEGER}`, value, 'Declare it as a bigint');
  },
};

const date: Scalar = {
  toWire(value, walk) {
    if (walk.from === 'value') {
      if (!types.isDate(value) || Number.isNaN(value.getTime())) return walk.expected('a Date', value);
      return isWritableInstant(value.getTime()) ? value.toISOString() : walk.fail('must be in the years 0 to 9999');
    }
    const instant = readInstant(typeof value === 'string' ? value : '');
    return typeof instant === 'number' ? new Date(instant).toISOString() : walk.expected('a date', value, instant);
  },
  revive: (wire) => new Date(wire),
};

const bigint: Scalar = {
  toWire(value, walk, schema) {
    let big = walk.from === 'value' && typeof value === 'bigint' ? value : undefined;
    if (walk.from === 'json') {
      if (typeof value !== 'string' && failsOnExponent(value, walk)) return undefined;
      const text = typeof value === 'string' ? value : wholeDigits(value);
      if (text !== undefined && INTEGER.test(text))
        big = text.length > LIMITS.digits + 1 ? MIN_OVERLONG_BIGINT : BigInt(text);
    }
    if (big === undefined) return walk.expected('a bigint', value);
    if (isTooLong(big)) return walk.fail(TOO_MANY_DIGITS, true);
    const bound = violatedBound(big, schema);
    return bound === undefined ? big.toString() : walk.expected(bound, value);
  },
  revive: (wire) => BigInt(wire),
};

const decimal: Scalar = {
  toWire(value, walk) {
    if (typeof value !== 'string' && walk.from === 'json' && failsOnExponent(value, walk)) return undefined;
    const text = typeof value === 'string' ? value : walk.from === 'json' ? plainDigits(value) : undefined;
    if (text === undefined || !/^-?\d+(\.\d+)?$/.test(text)) return walk.expected('a decimal such as "19.99"', value);
    const isLong = text.length > LIMITS.digits && text.replace(/[-.]/g, '').length > LIMITS.digits;
    return isLong ? walk.fail(TOO_MANY_DIGITS, true) : text;
  },
};

const bytes: Scalar = {
  toWire(value, walk, schema) {
    let buffer: Buffer;
    if (walk.from === 'value') {
      if (!types.isUint8Array(value)) return walk.expected('a Uint8Array', value);
      if (value.byteLength > LIMITS.maxBytes) return walk.fail(OVERSIZED, true);
      buffer = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
    } else {
      // Buffer.from skips what it cannot read, so the text must be exactly what its bytes encode to.
      buffer = Buffer.from(typeof value === 'string' ? value : '', 'base64');
      if (buffer.toString('base64') !== value) return walk.expected('bytes in padded base64', value);
    }
    const bound = violatedBound(buffer.length, schema);
    if (bound !== undefined) return walk.fail(`must be ${bound} bytes long, but has ${buffer.length}`);
    return walk.from === 'value' ? buffer.toString('base64') : value;
  },
  revive: (wire) => new Uint8Array(Buffer.from(wire, 'base64')),
};

/** By `x-type`, else by `type`. */
export const SCALARS = {
  null: { toWire: (value, walk) => (value === null ? value : walk.expected('null', value)) },
  boolean: { toWire: (value, walk) => (typeof value === 'boolean' ? value : walk.expected('true or false', value)) },
  string: { toWire: (value, walk) => (typeof value === 'string' ? value : walk.expected('a string', value)) },
  number,
  integer,
  date,
  bigint,
  decimal,
  bytes,
} satisfies Record<string, Scalar>;

/** Whether a bigint has more digits than a call may carry. */
export function isTooLong(big: bigint): boolean {
  return big >= MIN_OVERLONG_BIGINT || big <= -MIN_OVERLONG_BIGINT;
}

function violatedBound(size: bigint | number, schema: JsonSchema): string | undefined {
  const [min, max] = [schema['x-minimum'], schema['x-maximum']];
  if (typeof min === 'string' && size < BigInt(min)) return `at least ${min}`;
  if (typeof max === 'string' && size > BigInt(max)) return `at most ${max}`;
  return undefined;
}

/** Refuses a number whose exponent stands for too many digits: a megabyte of `1e4000` would fill the memory. */
function failsOnExponent(value: unknown, walk: Walk): boolean {
  const exponent = Math.abs(Number(/e(.+)/i.exec(literalOf(value))?.[1] ?? 0));
  if (exponent <= MAX_ORDINARY_EXPONENT || (walk.exponentDigits += exponent) <= LIMITS.digits) return false;
  walk.fail(`has an exponent, and with it the exponents stand for more than ${LIMITS.digits} digits`, true);
  return true;
}

function literalOf(value: unknown): string {
  return value instanceof LongNumber ? value.text : typeof value === 'number' ? String(value) : '';
}

/** A JSON number's digits if it is whole. */
function wholeDigits(value: unknown): string | undefined {
  const [whole, fraction = ''] = plainDigits(value)?.split('.') ?? [];
  return /^0*$/.test(fraction) ? whole : undefined;
}

/** A JSON number as it was written, with any exponent worked in. */
function plainDigits(value: unknown): string | undefined {
  const text = literalOf(value);
  const [, sign = '', whole, fraction = '', exponent = '0'] = /^(-?)(\d+)(?:\.(\d+))?(?:e(.+))?$/i.exec(text) ?? [];
  if (whole === undefined || Math.abs(Number(exponent)) > LIMITS.digits) return undefined;
  const point = whole.length + Number(exponent);
  const digits = '0'.repeat(Math.max(0, 1 - point)) + (whole + fraction).padEnd(point, '0');
  const split = Math.max(1, point);
  return (
    sign + digits.slice(0, split).replace(/^0+(?=\d)/, '') + (split < digits.length ? `.${digits.slice(split)}` : '')
  );
}
