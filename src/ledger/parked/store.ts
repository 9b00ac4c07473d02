import { CallError } from '../../call/errors.js';
import { callIdAt } from '../../contract/address.js';
import type { ParkedEntry, ParkedQuery, Transport } from '../../transport/transport.js';
import { quote } from '../../util/text.js';
import type { CallWriter } from '../calls/writer.js';
import type { Fail, Overruled } from '../disposition.js';
import { readableDescriptor, type Entry } from '../entry.js';
import type { LedgerSession } from '../session.js';
import { bodyOf, errorOf, fromColumn } from '../sql/columns.js';
import { readRow } from '../sql/rows.js';
import type { CallRow } from '../sql/tables.js';
import type { Cursor, ParkedGroups } from '../status.js';
import { countParked, lastParkedAt, parkedAt, parkedGroups, parkedPositions } from './queries.js';

const PAGE_SIZE = 100;
/** A filter may have to read the whole index of causes, so each reading of it finds the calls of many pages. */
const MAX_POSITIONS = 2000;

/**
 * The parked calls where there is a ledger. A message can still land in the broker's own place for parked calls, as when
 * no worker could read it. Such messages are moved into the ledger before each reading, and now and then by workers.
 */
export class ParkedStore implements Pick<Transport, 'scanParked' | 'countParked'> {
  readonly #session: LedgerSession;
  readonly #calls: CallWriter;
  readonly #transport: Pick<Transport, 'scanParked' | 'countParked' | 'health'>;
  #collecting: Promise<void> | undefined;

  constructor(
    session: LedgerSession,
    calls: CallWriter,
    transport: Pick<Transport, 'scanParked' | 'countParked' | 'health'>,
  ) {
    this.#session = session;
    this.#calls = calls;
    this.#transport = transport;
  }

  async *scanParked({ id, after, filter = {} }: ParkedQuery): AsyncGenerator<ParkedEntry> {
    await this.collectFromBroker();
    if (id !== undefined) {
      const row = await this.#read(id);
      if (row?.parked === 1) yield this.#entryOf(row);
      return;
    }
    const session = this.#session;
    let cursor = after === undefined ? undefined : await this.#cursorAt(after);
    const last = await session.run(lastParkedAt, 'read');
    for (let more = true; more;) {
      const positions = await session.run(
        (context) => parkedPositions(context, filter, cursor, last, MAX_POSITIONS),
        'read',
      );
      cursor = positions.at(-1);
      more = positions.length === MAX_POSITIONS;
      while (positions.length > 0) {
        const page = positions.splice(0, PAGE_SIZE);
        for (const row of await session.run((context) => parkedAt(context, page), 'read')) yield this.#entryOf(row);
      }
    }
  }

  async countParked(): Promise<number> {
    await this.collectFromBroker();
    return this.#session.run(countParked, 'read');
  }

  async groups(limit: number): Promise<ParkedGroups> {
    await this.collectFromBroker();
    return this.#session.run((context) => parkedGroups(context, limit), 'read');
  }

  /** Does nothing while the broker is away. A message leaves the broker only once the ledger has it. */
  async collectFromBroker(): Promise<void> {
    if (!this.#transport.health().ok) return;
    await (this.#collecting ??= this.#moveAll().finally(() => (this.#collecting = undefined)));
  }

  async #moveAll(): Promise<void> {
    let left = await this.#transport.countParked();
    if (left === 0) return;
    const page: ParkedEntry[] = [];
    // An entry can be taken only while its scan is open, so each page is finished from inside the loop.
    for await (const entry of this.#transport.scanParked({})) {
      page.push(entry);
      if (--left <= 0 || page.length === PAGE_SIZE) await Promise.all(page.splice(0).map((one) => this.#move(one)));
    }
  }

  async #move(parked: ParkedEntry): Promise<void> {
    const { body, error, attempts } = parked;
    const descriptor = readableDescriptor(body);
    // A worker that found the message too large to read has made up an id for it, so the descriptor's own comes first.
    const call = {
      id: descriptor?.id === undefined ? parked.id : callIdAt(parked.interface, descriptor.id),
      interface: parked.interface,
      descriptor,
      body,
    };
    const failure: Fail = { action: 'fail', error, attempts, park: true };
    // A message without a valid signature may end only its very own row, and take no id or key from an honest call.
    const isForeign = error.code === 'unauthenticated' && !(await this.#hasRecorded(call));
    const objection = isForeign ? CONFLICT : await this.#calls.park(call, failure).catch(ifRefused(CONFLICT));
    if (objection?.kind === 'busy') return;
    // If the database refuses this too, the message stays in the broker, and does not keep the others from being listed.
    if (objection?.kind === 'conflict' && (await this.#calls.parkOrphan(call, failure).catch(ifRefused(true)))) return;
    await parked.take();
  }

  async #hasRecorded({ id, body }: Entry): Promise<boolean> {
    const row = await this.#read(id);
    return row !== undefined && bodyOf(row.body).equals(body);
  }

  async #cursorAt(id: string): Promise<Cursor> {
    const row = await this.#read(id);
    if (row?.parked === 1) return [row.ended_at ?? 0, row.seq];
    throw new CallError('not_found', `No parked call has the id ${quote(id)}. List again from the start.`, { id });
  }

  #read(id: string): Promise<CallRow | undefined> {
    return this.#session.run((context) => readRow(context, id), 'read');
  }

  #entryOf(row: CallRow): ParkedEntry {
    const [id, body] = [fromColumn(row.id), bodyOf(row.body)];
    return {
      id,
      interface: fromColumn(row.interface),
      method: fromColumn(row.method),
      body,
      attempts: row.attempts,
      failedAt: row.ended_at ?? 0,
      error: errorOf(row),
      take: (replacement) =>
        replacement
          ? this.#calls.replay(id, replacement.body.equals(body) ? undefined : replacement.body)
          : this.#calls.discard(id),
    };
  }
}

const CONFLICT: Overruled = { kind: 'conflict' };

/** Turns the database's refusal of one write into a value. An outage or a wrong set-up is still thrown. */
function ifRefused<T>(value: T): (error: unknown) => T {
  return (error) => {
    if (error instanceof CallError) throw error;
    return value;
  };
}
