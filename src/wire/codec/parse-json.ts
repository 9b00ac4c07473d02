import { CallError } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import { quote } from '../../util/text.js';
import { hasOwn, LongNumber, PaddedNumber, type Fields } from './json.js';

/** Where a number's text starts and ends, and the class that keeps that text. */
type Literal = readonly [start: number, end: number, kind: typeof LongNumber];

/** Room for a batch, a descriptor and its argument list around a value that is nested to the limit. */
const MAX_DEPTH = LIMITS.nesting + 4;
/** A double keeps every digit of a literal shorter than this. */
const MIN_LONG_LITERAL_LENGTH = 16;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

/**
 * `JSON.parse`, except that nothing is lost in silence: a long number becomes a `LongNumber`, and a field that is given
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
  const { fieldCount, literals } = scan(text, what, keepsZeros);
  const value = parseOrExplain(text, what);
  if (countFields(value) !== fieldCount) {
    throw new CallError('invalid_descriptor', `${what} gives the field ${quote(repeatedField(text))} twice. Keep one.`);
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

/**
 * Replaces the numbers that `JSON.parse` rounded. `quoted` is the same JSON, parsed with those numbers written as
 * strings, each after a letter for its class.
 */
function withLiterals(value: unknown, quoted: unknown): unknown {
  if (typeof value === 'number' && typeof quoted === 'string') {
    return quoted.startsWith('p') ? new PaddedNumber(quoted.slice(1)) : new LongNumber(quoted.slice(1));
  }
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((part, at) => withLiterals(part, (quoted as unknown[])[at]));
  const fields = value as Fields;
  // Assignment is safe even for `__proto__`, which `JSON.parse` has made an own property.
  for (const property of Object.keys(fields))
    fields[property] = withLiterals(fields[property], (quoted as Fields)[property]);
  return fields;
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

/** One pass over text that may not be JSON: it bounds the depth, counts the fields and finds the numbers to keep as text. */
function scan(text: string, what: string, keepsZeros: boolean): { fieldCount: number; literals: Literal[] } {
  const literals: Literal[] = [];
  let fieldCount = 0;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const char = text.charCodeAt(at);
    if (char === 0x22) at = endOfString(text, at);
    else if (char === 0x3a) fieldCount++;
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
      if (
        at + 1 - start < MIN_LONG_LITERAL_LENGTH &&
        (at - start < 4 || !/e[+-]?\d{3}/i.test(text.slice(start, at + 1)))
      ) {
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
  return { fieldCount, literals };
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

function countFields(value: unknown): number {
  if (typeof value !== 'object' || value === null) return 0;
  let count = 0;
  if (Array.isArray(value)) for (const part of value) count += countFields(part);
  else for (const property in value) if (hasOwn(value, property)) count += 1 + countFields((value as Fields)[property]);
  return count;
}

function repeatedField(text: string): string {
  const open: Set<string>[] = [];
  let last = '""';
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '{') open.push(new Set());
    else if (text[at] === '}') open.pop();
    else if (text[at] === '"') last = text.slice(at, (at = endOfString(text, at)) + 1);
    else if (text[at] === ':') {
      const property = JSON.parse(last) as string;
      if (open.at(-1)?.has(property)) return property;
      open.at(-1)?.add(property);
    }
  }
  return '';
}
