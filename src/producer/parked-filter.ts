import { types } from 'node:util';
import { ERROR_CODES, isErrorCode } from '../call/errors.js';
import { checkOptions } from '../call/options.js';
import { didYouMean, quote } from '../call/text.js';
import type { Parked } from '../transport/transport.js';
import type { ParkedFilter } from './parked.js';

/** A filter as a test. A mistyped field is refused, since it would otherwise match every call. */
export function matcherFor(filter: ParkedFilter): (call: Parked) => boolean {
  if (typeof filter !== 'object' || (filter as unknown) === null) {
    throw new TypeError('bus.dead: "filter" must be an object. Pass {} to mean every parked call.');
  }
  checkOptions('bus.dead: filter', filter, ['interface', 'method', 'code', 'errorName', 'since', 'before']);
  const { interface: interfaceName, method, code, errorName, since, before } = filter;
  if (code !== undefined && !isErrorCode(code)) {
    throw new TypeError(
      `bus.dead: there is no error code ${quote(String(code))}.${didYouMean(String(code), ERROR_CODES)}`,
    );
  }
  const [from, to] = [instant('since', since) ?? -Infinity, instant('before', before) ?? Infinity];
  return (call) =>
    (interfaceName === undefined || call.interface === interfaceName) &&
    (method === undefined || call.method === method) &&
    (code === undefined || call.error.code === code) &&
    (errorName === undefined || call.error.name === errorName) &&
    call.failedAt >= from &&
    call.failedAt < to;
}

function instant(name: string, value: Date | undefined): number | undefined {
  if (value === undefined || (types.isDate(value) && !Number.isNaN(value.getTime()))) return value?.getTime();
  throw new TypeError(`bus.dead: the filter's "${name}" must be a valid Date.`);
}
