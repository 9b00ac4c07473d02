import { CallError } from '../call/errors.js';
import { checkOptions, wholeNumber } from '../util/options.js';
import { readInstant } from '../wire/codec/instant.js';
import { isRecord } from '../wire/codec/json.js';
import { parseValues } from '../wire/codec/parse-json.js';
import { decodeText } from '../wire/descriptor/encoding.js';

const MAX_PAGE_SIZE = 1000;

/** Splits a query string into the page that it asks for, and the rest, which is a filter. */
export function readPage(query: unknown): { limit: number; after: string | undefined; rest: Record<string, unknown> } {
  const { limit = '100', after, ...rest } = query as Record<string, unknown>;
  if (typeof limit !== 'string' || (after !== undefined && typeof after !== 'string')) {
    throw new TypeError('Give "limit" and "after" at most once each.');
  }
  return { limit: wholeNumber('"limit"', /^\d+$/.test(limit) ? Number(limit) : limit, 1, MAX_PAGE_SIZE), after, rest };
}

/** A body that is an object with no other fields than these. No body has no fields. */
export function readFields(body: unknown, names: readonly string[]): Record<string, unknown> {
  if (!Buffer.isBuffer(body) || body.length === 0) return {};
  const json = parseValues(decodeText(body, 'The body'), 'The body');
  if (!isRecord(json)) throw new TypeError(`The body must be an object, as in { "${names[0] ?? ''}": … }.`);
  checkOptions('The body', json, names);
  return json;
}

/** A field that is RFC 3339 text. `what` begins the error. */
export function readDate(what: string, text: unknown): Date {
  const instant = readInstant(typeof text === 'string' ? text : '');
  if (typeof instant === 'string') throw new TypeError(`${what} must be a date. ${instant}.`);
  return new Date(instant);
}

/** Turns the `TypeError` that the SDK throws for a wrong option into a 400 answer. */
export function asBadRequest<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    return rethrowAsBadRequest(error);
  }
}

/** The same, for a promise's `catch`. */
export function rethrowAsBadRequest(error: unknown): never {
  throw error instanceof TypeError ? new CallError('invalid_descriptor', error.message) : error;
}
