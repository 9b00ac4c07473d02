import { setImmediate as nextTick } from 'node:timers/promises';
import type { KnownContracts } from '../../client/known-contracts.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { FoundCall } from '../../ledger/status.js';
import { LongNumber } from '../../wire/codec/json.js';
import { SENSITIVE } from '../../wire/redaction/secrets.js';
import { readSearchQuery, writeCursor } from './search-input.js';
import { callJson } from './status-json.js';

/** No index can find an argument, so one page looks through only so many calls, and so much of their text. */
const MAX_SCANNED_CALLS = 5000;
const MAX_SCANNED_CHARS = 16 * 1024 * 1024;
/** A scan yields to the event loop between two reads, so that it does not hold up other requests. */
const MAX_CALLS_PER_READ = 100;

/** The body of `GET /v1/calls`. */
export async function searchPage(ledger: Ledger, contracts: KnownContracts, query: unknown): Promise<object> {
  const { filter, arg, after, limit } = readSearchQuery(query);
  const size = arg === undefined ? limit : MAX_CALLS_PER_READ;
  const calls: object[] = [];
  let last: FoundCall | undefined;
  let [seen, text] = [0, 0];
  for (;;) {
    // One extra row is read, to tell whether there is a next page.
    const found = await ledger.search(filter, last?.cursor ?? after, size + 1);
    for (const [at, record] of found.entries()) {
      if (
        last &&
        (calls.length === limit || (arg !== undefined && (seen >= MAX_SCANNED_CALLS || text >= MAX_SCANNED_CHARS)))
      ) {
        const searchedTo = arg === undefined ? undefined : last.status.createdAt.toISOString();
        return { calls, next: writeCursor(last.cursor), searchedTo };
      }
      if (at === size) break;
      const call = callJson(record, contracts);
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
