import { types } from 'node:util';
import { ERROR_CODES, isErrorCode } from '../../call/errors.js';
import { interfaceIn, subscriberIn } from '../../contract/address.js';
import type { Parked } from '../../transport/transport.js';
import { checkOptions } from '../../util/options.js';
import { didYouMean, quote } from '../../util/text.js';
import type { ParkedFilter } from './types.js';

const TEXT_FIELDS = ['interface', 'subscriber', 'method', 'code', 'errorName'] as const;
export const INSTANT_FIELDS = ['since', 'before'] as const;

/** Refuses a filter that is mistyped, since it could otherwise match every call. */
export function checkFilter(filter: unknown): asserts filter is ParkedFilter {
  if (Object.prototype.toString.call(filter) !== '[object Object]') {
    throw new TypeError('"filter" must be an object. Pass {} to mean every parked call.');
  }
  const fields = filter as Record<string, unknown>;
  checkOptions('The filter', fields, [...TEXT_FIELDS, ...INSTANT_FIELDS]);
  for (const name of TEXT_FIELDS) {
    if (fields[name] === undefined || typeof fields[name] === 'string') continue;
    throw new TypeError(`The filter's "${name}" must be one string.`);
  }
  for (const name of INSTANT_FIELDS) {
    const value = fields[name];
    if (value === undefined || (types.isDate(value) && !Number.isNaN(value.getTime()))) continue;
    throw new TypeError(`The filter's "${name}" must be a valid Date.`);
  }
  const { code } = fields;
  if (typeof code === 'string' && !isErrorCode(code)) {
    const hint = didYouMean(code, ERROR_CODES) || ` The codes are ${ERROR_CODES.join(', ')}.`;
    throw new TypeError(`There is no error code ${quote(code)}.${hint}`);
  }
}

/** A filter as a test. */
export function matcherFor(filter: unknown): (call: Parked) => boolean {
  checkFilter(filter);
  const { interface: interfaceName, subscriber, method, code, errorName, since, before } = filter;
  const [from, to] = [since?.getTime() ?? -Infinity, before?.getTime() ?? Infinity];
  return (call) =>
    (interfaceName === undefined ||
      call.interface === interfaceName ||
      interfaceIn(call.interface) === interfaceName) &&
    (subscriber === undefined || (subscriberIn(call.interface) ?? '') === subscriber) &&
    (method === undefined || call.method === method) &&
    (code === undefined || call.error.code === code) &&
    (errorName === undefined || (call.error.name ?? '') === errorName) &&
    call.failedAt >= from &&
    call.failedAt < to;
}
