import { randomUUID } from 'node:crypto';
import { CallError } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import { quote } from '../../util/text.js';

/** A JSON number with more digits than a JavaScript number holds. The schema decides what becomes of it. */
export class LongNumber {
  constructor(readonly text: string) {}
}

/** A number such as `19.90`, which JavaScript holds well enough but whose last zeros matter to a decimal. */
export class PaddedNumber extends LongNumber {}

/** The plain number in place of a `PaddedNumber`, and anything else as it is. */
export function unpadded(value: unknown): unknown {
  return value instanceof PaddedNumber ? Number(value.text) : value;
}

/** Where a number's text starts and ends, and the class that keeps that text. */
type Literal = readonly [start: number, end: number, kind: typeof LongNumber];

type Fields = Record<string, unknown>;

/** Room for a batch, a descriptor and its argument list around a value that is nested to the limit. */
const MAX_DEPTH = LIMITS.nesting + 4;
/** A double keeps every digit of a literal shorter than this. */
const LONG_LITERAL = 16;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

/**
 * `JSON.parse`, except that nothing is lost in silence: a long number becomes a `LongNumber`, and a key that is given
 * twice is an error. `what` starts the sentence of an error, which never quotes a value.
 */
export function parseJson(text: string, what: string): unknown {
  return parse(text, what, false);
}

/** `parseJson` for text whose values a contract will read. A fraction that ends in zero becomes a `PaddedNumber`. */
export function parseValues(text: string, what: string): unknown {
  return parse(text, what, true);
}

function parse(text: string, what: string, keepsZeros: boolean): unknown {
  const { keys, literals } = survey(text, what, keepsZeros);
  const value = parseOrExplain(text, what);
  if (countKeys(value) !== keys) {
    throw new CallError('invalid_descriptor', `${what} gives the field ${quote(repeatedKey(text))} twice. Keep one.`);
  }
  if (literals.length === 0) return value;
  let quoted = '';
  let from = 0;
  for (const [start, end, kind] of literals) {
    quoted += `${text.slice(from, start)}"${kind === PaddedNumber ? 'p' : 'l'}${text.slice(start, end)}"`;
    from = end;
  }
  return withLiterals(value, JSON.parse(quoted + text.slice(from)));
}

/** `twin` is the same JSON with some numbers in quotes, each after a letter for its class. They replace the rounded ones. */
function withLiterals(value: unknown, twin: unknown): unknown {
  if (typeof value === 'number' && typeof twin === 'string') {
    return twin.startsWith('p') ? new PaddedNumber(twin.slice(1)) : new LongNumber(twin.slice(1));
  }
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((part, at) => withLiterals(part, (twin as unknown[])[at]));
  const fields = value as Fields;
  for (const key of Object.keys(fields)) setField(fields, key, withLiterals(fields[key], (twin as Fields)[key]));
  return fields;
}

/** `JSON.stringify`, except that a `LongNumber` keeps its digits and negative zero its sign. */
export function stringifyJson(value: unknown, indent?: number): string {
  if (!hasLiteral(value)) return JSON.stringify(value, undefined, indent);
  const mark = randomUUID();
  const replace = (_key: string, part: unknown): unknown =>
    part instanceof LongNumber ? mark + part.text : Object.is(part, -0) ? `${mark}-0` : part;
  return JSON.stringify(value, replace, indent).replace(new RegExp(`"${mark}([^"]*)"`, 'g'), '$1');
}

/** A copy of parsed JSON with plain numbers in place of each `PaddedNumber`, for a reader that knows no decimals. */
export function withoutPadding(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutPadding);
  if (!isPlainObject(value)) return unpadded(value);
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, withoutPadding(part)]));
}

/** Whether a value is an object with fields, as JSON has them. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof LongNumber);
}

/** Whether a value is such an object, and no instance of a class. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isRecord(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // An object from another realm, as under Jest, has another Object.prototype.
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Sets a field even if it is called `__proto__`, which plain assignment would take for the prototype. */
export function setField(object: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== '__proto__') object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

/** A shallow copy. V8 is slow to add fields to the copy that a spread makes. */
export function copyOf<T extends Fields>(object: T): T {
  const copy: Fields = {};
  for (const key in object) if (hasOwn(object, key)) setField(copy, key, object[key]);
  return copy as T;
}

function parseOrExplain(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (text.trim() === '') throw new CallError('invalid_descriptor', `${what} is empty. It must be JSON.`);
    // V8 quotes the text around the fault, which may hold a secret.
    const reason = (error as Error).message
      .replace(/, (\.\.\.)?".*$|^".*$/s, '')
      .replace(' in JSON', '')
      .replace(/(?<=token) '.+'$/s, '');
    throw new CallError('invalid_descriptor', `${what} is not JSON${reason ? `: ${reason}` : ''}.`);
  }
}

/** One pass over text that may not be JSON: it bounds the depth, counts the keys and finds the numbers to keep as text. */
function survey(text: string, what: string, keepsZeros: boolean): { keys: number; literals: Literal[] } {
  const literals: Literal[] = [];
  let keys = 0;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const char = text.charCodeAt(at);
    if (char === 0x22) at = endOfString(text, at);
    else if (char === 0x3a) keys++;
    else if (char === 0x5d || char === 0x7d) depth--;
    else if (char === 0x5b || char === 0x7b) {
      if (++depth > MAX_DEPTH) throw new CallError('too_large', `${what} is nested deeper than ${LIMITS.nesting}.`);
    } else if (char === 0x2d || isDigit(char)) {
      const start = at;
      while (isDigit(text.charCodeAt(at + 1))) at++;
      let isPadded = false;
      if (text.charCodeAt(at + 1) === 0x2e) {
        do at++;
        while (isDigit(text.charCodeAt(at + 1)));
        isPadded = keepsZeros && text.charCodeAt(at) === 0x30;
      }
      while (isNumberPart(text.charCodeAt(at + 1))) at++;
      // A short literal can still leave a double's range, with an exponent of three digits or more.
      if (at + 1 - start < LONG_LITERAL && (at - start < 4 || !/e[+-]?\d{3}/i.test(text.slice(start, at + 1)))) {
        if (isPadded) literals.push([start, at + 1, PaddedNumber]);
        continue;
      }
      if (at - start > LIMITS.digits) {
        throw new CallError('too_large', `${what} holds a number of more than ${LIMITS.digits} digits.`);
      }
      const literal = text.slice(start, at + 1);
      if (String(Number(literal)) !== literal && NUMBER.test(literal)) literals.push([start, at + 1, LongNumber]);
    }
  }
  return { keys, literals };
}

/** Where the string that opens at `start` closes. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let before = end - 1;
    while (text.charCodeAt(before) === 0x5c) before--;
    if ((end - before) % 2 === 1) return end;
  }
  return text.length;
}

function isDigit(char: number): boolean {
  return char >= 0x30 && char <= 0x39;
}

function isNumberPart(char: number): boolean {
  return isDigit(char) || char === 0x2e || char === 0x2d || char === 0x2b || (char | 0x20) === 0x65;
}

function countKeys(value: unknown): number {
  if (typeof value !== 'object' || value === null) return 0;
  let count = 0;
  if (Array.isArray(value)) for (const part of value) count += countKeys(part);
  else for (const key in value) if (hasOwn(value, key)) count += 1 + countKeys((value as Fields)[key]);
  return count;
}

function repeatedKey(text: string): string {
  const open: Set<string>[] = [];
  let last = '""';
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '{') open.push(new Set());
    else if (text[at] === '}') open.pop();
    else if (text[at] === '"') last = text.slice(at, (at = endOfString(text, at)) + 1);
    else if (text[at] === ':') {
      const key = JSON.parse(last) as string;
      if (open.at(-1)?.has(key)) return key;
      open.at(-1)?.add(key);
    }
  }
  return '';
}

function hasLiteral(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return value === 0 && 1 / value < 0;
  if (value instanceof LongNumber) return true;
  if (Array.isArray(value)) return value.some(hasLiteral);
  for (const key in value) if (hasOwn(value, key) && hasLiteral((value as Fields)[key])) return true;
  return false;
}

/** In this form, inside a `for…in`, V8 answers without a look-up, and no list of keys is made for each call. */
function hasOwn(object: object, key: string): boolean {
  return Object.prototype.hasOwnProperty.call(object, key);
}
