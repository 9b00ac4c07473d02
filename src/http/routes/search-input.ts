import { STATUSES } from '../../call/statuses.js';
import type { CallFilter, Cursor } from '../../ledger/status.js';
import { checkOptions } from '../../util/options.js';
import { quote } from '../../util/text.js';
import { readDate, readPage, asBadRequest } from '../input.js';

const FIELDS = ['id', 'interface', 'method', 'status', 'correlationId', 'parentId', 'since', 'before', 'arg'];

export interface Search {
  readonly filter: CallFilter;
  /** A part of an argument's value. */
  readonly arg: string | undefined;
  readonly after: Cursor | undefined;
  readonly limit: number;
}

/** The search that a query string asks for. */
export function readSearchQuery(query: unknown): Search {
  return asBadRequest(() => {
    const { limit, after, rest } = readPage(query);
    checkOptions('The query', rest, [...FIELDS, 'limit', 'after']);
    const { arg, ...filter } = Object.fromEntries(
      Object.entries(rest).map(([name, text]) => [name, readField(name, text)]),
    );
    return {
      filter,
      arg: arg as string | undefined,
      after: after === undefined ? undefined : readCursor(after),
      limit,
    };
  });
}

/** Encodes a position as the `next` of a page. It stays valid when the call at that position is pruned. */
export function writeCursor([time, seq]: Cursor): string {
  return Buffer.from(`${time}/${seq}`).toString('base64url');
}

function readCursor(text: string): Cursor {
  const [, time, seq] = /^(\d{1,15}(?:\.\d+)?)\/(\d{1,15})$/.exec(Buffer.from(text, 'base64url').toString()) ?? [];
  if (seq === undefined) throw new TypeError(`"after" must be the "next" of an earlier page, but got ${quote(text)}.`);
  return [Number(time), Number(seq)];
}

function readField(name: string, text: unknown): string | Date {
  if (typeof text !== 'string') throw new TypeError(`Give "${name}" at most once.`);
  if (name === 'arg' && text === '') throw new TypeError('"arg" is empty. Give a part of a value, or leave it out.');
  if (name === 'status' && !STATUSES.some((status) => status === text)) {
    throw new TypeError(`"status" must be one of ${STATUSES.join(', ')}, but got ${quote(text)}.`);
  }
  return name === 'since' || name === 'before' ? readDate(`The filter's "${name}"`, text) : text;
}
