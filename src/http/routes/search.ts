import { setImmediate as nextTick } from 'node:timers/promises';
import type { Producer } from '../../client/producer.js';
import { requireLedger } from '../../ledger/required.js';
import type { FoundCall } from '../../ledger/status.js';
import { LongNumber } from '../../wire/codec/json.js';
import { SENSITIVE } from '../../wire/redaction/secrets.js';
import { readSearchQuery, writeCursor } from './search-input.js';
import { callJson } from './status-json.js';

/** No index can find an argument, so one page looks through only so many calls, and so much of their text. */
const MOST_CALLS = 5000;
const MOST_TEXT = 16 * 1024 * 1024;
/** Between two reads the process gets on with its other work. */
const READ_AT_ONCE = 100;

/** The body of `GET /v1/calls`. */
export async function searchPage(producer: Producer, query: unknown): Promise<object> {
  const ledger = requireLedger(producer.ledger, 'Searching');
  const { filter, arg, after, limit } = readSearchQuery(query);
  const size = arg === undefined ? limit : READ_AT_ONCE;
  const calls: object[] = [];
  let last: FoundCall | undefined;
  let [seen, text] = [0, 0];
  for (;;) {
    // One more than is used tells whether there is a next page.
    const found = await ledger.search(filter, last?.cursor ?? after, size + 1);
    for (const [at, record] of found.entries()) {
      if (last && (calls.length === limit || (arg !== undefined && (seen >= MOST_CALLS || text >= MOST_TEXT)))) {
        const searchedTo = arg === undefined ? undefined : last.status.createdAt.toISOString();
        return { calls, next: writeCursor(last.cursor), searchedTo };
      }
      if (at === size) break;
      const call = callJson(record, producer.contracts);
      if (arg === undefined || holds(call.args, arg.toLowerCase())) calls.push({ ...call, result: undefined });
      [last, seen, text] = [record, seen + 1, text + record.size];
    }
    if (found.length <= size) return { calls };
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
