import { CallError } from '../../call/errors.js';
import { checkFilter, INSTANT_FIELDS } from '../../client/parked/filter.js';
import type { ParkedFilter, ParkedListOptions, ReplayOptions } from '../../client/parked/types.js';
import { isRecord } from '../../wire/codec/json.js';
import { readDate, readFields, readPage, asBadRequest } from '../input.js';

/** The page that a query string asks for. */
export function readListQuery(query: unknown): ParkedListOptions {
  return asBadRequest(() => {
    const { limit, after, rest } = readPage(query);
    return { limit, after, filter: readFilter(rest) };
  });
}

/** `{ args, afresh }`, either of them, or no body at all. */
export function readReplayBody(body: unknown): ReplayOptions {
  return asBadRequest(() => {
    const fields = readFields(body, ['args', 'afresh']);
    if (fields.afresh === undefined || typeof fields.afresh === 'boolean') return fields;
    throw new TypeError('"afresh" must be true or false.');
  });
}

export function readCheckBody(body: unknown): NonNullable<ReplayOptions['args']> {
  const { args }: ReplayOptions = asBadRequest(() => readFields(body, ['args']));
  if (args === undefined) throw new CallError('invalid_descriptor', 'The body needs the "args" to check.');
  return args;
}

/** `{ filter }`. The filter is never implied, since an empty one means every call. */
export function readBulkBody(body: unknown, query: unknown): ParkedFilter {
  return asBadRequest(() => {
    if (Object.keys(query as object).length > 0) throw new TypeError('Give the filter in the body, not in the URL.');
    return readFilter(readFields(body, ['filter']).filter);
  });
}

function readFilter(json: unknown): ParkedFilter {
  if (!isRecord(json)) throw new TypeError('The body needs a "filter" object. {} means every parked call.');
  const filter: Record<string, unknown> = { ...json };
  for (const name of INSTANT_FIELDS)
    if (json[name] !== undefined) filter[name] = readDate(`The filter's "${name}"`, json[name]);
  checkFilter(filter);
  return filter;
}
