import { CallError } from '../call/errors.js';
import { wholeNumber } from '../util/options.js';
import { readInstant } from '../wire/codec/instant.js';

const MAX_PAGE_SIZE = 1000;

/** Splits a query string into the page that it asks for, and the rest, which is a filter. */
export function readPage(query: unknown): { limit: number; after: string | undefined; rest: Record<string, unknown> } {
  const { limit = '100', after, ...rest } = query as Record<string, unknown>;
  if (typeof limit !== 'string' || (after !== undefined && typeof after !== 'string')) {
    throw new TypeError('Give "limit" and "after" at most once each.');
  }
  return { limit: wholeNumber('"limit"', /^\d+$/.test(limit) ? Number(limit) : limit, 1, MAX_PAGE_SIZE), after, rest };
}

/** A field of a filter that is RFC 3339 text. */
export function readDate(name: string, text: unknown): Date {
  const instant = readInstant(typeof text === 'string' ? text : '');
  if (typeof instant === 'string') throw new TypeError(`The filter's "${name}" must be a date. ${instant}.`);
  return new Date(instant);
}

/** Turns the `TypeError` that the SDK throws for a wrong option into a 400 answer. */
export function asBadRequest<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof TypeError ? new CallError('invalid_descriptor', error.message) : error;
  }
}
