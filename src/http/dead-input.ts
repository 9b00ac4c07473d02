import { CallError } from '../call/errors.js';
import { checkOptions, wholeNumber } from '../call/options.js';
import { checkFilter, INSTANT_FIELDS } from '../producer/parked-filter.js';
import type { ParkedFilter, ParkedListOptions, ReplayOptions } from '../producer/parked.js';
import { readInstant } from '../wire/instant.js';
import { isRecord, parseJson } from '../wire/json.js';
import { decodeText } from '../wire/text.js';

const MAX_PAGE = 1000;

/** The page that a query string asks for. */
export function readListQuery(query: unknown): ParkedListOptions {
  return refusing(() => {
    const { limit = '100', after, ...filter } = query as Record<string, unknown>;
    if (typeof limit !== 'string' || (after !== undefined && typeof after !== 'string')) {
      throw new TypeError('Give "limit" and "after" at most once each.');
    }
    const size = wholeNumber('"limit"', /^\d+$/.test(limit) ? Number(limit) : limit, 1, MAX_PAGE);
    return { limit: size, after, filter: readFilter(filter) };
  });
}

/** `{ args }`, or no body at all. */
export function readReplayBody(body: unknown): ReplayOptions {
  return refusing(() => readFields(body, 'args'));
}

/** `{ filter }`. The filter is never implied, since an empty one means every call. */
export function readBulkBody(body: unknown, query: unknown): ParkedFilter {
  return refusing(() => {
    if (Object.keys(query as object).length > 0) throw new TypeError('Give the filter in the body, not in the URL.');
    return readFilter(readFields(body, 'filter').filter);
  });
}

function readFields(body: unknown, name: string): Record<string, unknown> {
  if (!Buffer.isBuffer(body) || body.length === 0) return {};
  const json = parseJson(decodeText(body, 'The body'), 'The body');
  if (!isRecord(json)) throw new TypeError(`The body must be an object, as in { "${name}": … }.`);
  checkOptions('The body', json, [name]);
  return json;
}

function readFilter(json: unknown): ParkedFilter {
  if (!isRecord(json)) throw new TypeError('The body needs a "filter" object. {} means every parked call.');
  const filter: Record<string, unknown> = { ...json };
  for (const name of INSTANT_FIELDS) {
    const text = json[name];
    if (text === undefined) continue;
    const instant = readInstant(typeof text === 'string' ? text : '');
    if (typeof instant === 'string') throw new TypeError(`The filter's "${name}" must be a date. ${instant}.`);
    filter[name] = new Date(instant);
  }
  checkFilter(filter);
  return filter;
}

/** What would be a programmer's mistake in the SDK is a bad request here. */
function refusing<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof TypeError ? new CallError('invalid_descriptor', error.message) : error;
  }
}
