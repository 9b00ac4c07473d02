import { setImmediate as nextTick } from 'node:timers/promises';
import { recordOf } from '../../ledger/status.js';
import type { CallRow } from '../../ledger/sql/tables.js';
import type { Producer } from '../../client/producer.js';
import { LongNumber } from '../../wire/codec/json.js';
import { SENSITIVE } from '../../wire/redaction/sensitive.js';
import { cursorOf, readSearchQuery } from './search-input.js';
import { callJson } from './status-json.js';

/** No index can find an argument, so one page looks through only so many calls, and so much of their text. */
const MOST_CALLS = 5000;
const MOST_TEXT = 16 * 1024 * 1024;
/** Between two reads the process gets on with its other work. */
const READ_AT_ONCE = 100;

/** The body of `GET /v1/calls`. */
export async function searchPage(producer: Producer, query: unknown): Promise<object> {
  const ledger = producer.tracker.ledger('Searching');
  const { filter, arg, after, limit } = readSearchQuery(query);
  // It loads the query builder, which an endpoint without a ledger does not need.
  const { search } = await import('../../ledger/calls/search.js');
  const now = producer.settings.now();
  const size = arg === undefined ? limit : READ_AT_ONCE;
  const calls: object[] = [];
  let last: CallRow | undefined;
  let [seen, text] = [0, 0];
  for (;;) {
    const from = last ? ([last.created_at, last.seq] as const) : after;
    // One more than is used tells whether there is a next page.
    const rows = await ledger.run((site) => search(site, filter, from, size + 1, now), 'read');
    for (const [at, row] of rows.entries()) {
      if (last && (calls.length === limit || (arg !== undefined && (seen >= MOST_CALLS || text >= MOST_TEXT)))) {
        const searchedTo = arg === undefined ? undefined : new Date(last.created_at).toISOString();
        return { calls, next: cursorOf(last), searchedTo };
      }
      if (at === size) break;
      const call = callJson(recordOf(row, now), producer.contracts);
      if (arg === undefined || holds(call.args, arg.toLowerCase())) calls.push({ ...call, result: undefined });
      [last, seen, text] = [row, seen + 1, text + row.body.length + (row.outcome?.length ?? 0)];
    }
    if (rows.length <= size) return { calls };
    await nextTick();
  }
}

/** Whether any text or number within a value has this part, which is in lower case. */
function holds(value: unknown, part: string): boolean {
  if (typeof value === 'string') return value !== SENSITIVE && value.toLowerCase().includes(part);
  if (typeof value === 'number') return String(value).includes(part);
  if (value instanceof LongNumber) return value.text.includes(part);
  return typeof value === 'object' && value !== null && Object.values(value).some((one) => holds(one, part));
}
