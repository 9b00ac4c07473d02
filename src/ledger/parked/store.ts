import { CallError } from '../../call/errors.js';
import { quote } from '../../util/text.js';
import type { ParkedEntry, ParkedQuery, Transport } from '../../transport/transport.js';
import type { Change } from '../calls/command.js';
import { bodyOf, readable } from '../entry.js';
import type { Ledger } from '../ledger.js';
import type { Cursor } from '../calls/search.js';
import {
  countParked,
  errorOf,
  lastParkedAt,
  parkedAt,
  parkedGroups,
  parkedPlaces,
  type ParkedGroups,
} from './queries.js';
import { parkedApart } from '../calls/orphans.js';
import { fromColumn, type CallRow } from '../sql/tables.js';

const PAGE = 100;
/** A filter may have to read the whole index of causes, so each reading finds many pages. */
const PLACES = 2000;

/** The parked calls where there is a ledger. What lands in the broker's own place for them is drained into it. */
export class ParkedRows implements Pick<Transport, 'scanParked' | 'countParked'> {
  private draining: Promise<void> | undefined;

  constructor(
    private readonly ledger: Ledger,
    private readonly transport: Transport,
  ) {}

  async *scanParked({ id, after, filter = {} }: ParkedQuery): AsyncGenerator<ParkedEntry> {
    const { ledger } = this;
    await this.drainIfPossible();
    if (id !== undefined) {
      const row = await ledger.read(id);
      if (row?.parked === 1) yield this.entryOf(row);
      return;
    }
    let cursor = after === undefined ? undefined : await this.cursorAt(after);
    const last = await ledger.run(lastParkedAt, 'read');
    for (let full = true; full;) {
      const places = await ledger.run((site) => parkedPlaces(site, filter, cursor, last, PLACES), 'read');
      cursor = places.at(-1);
      full = places.length === PLACES;
      while (places.length > 0) {
        const page = places.splice(0, PAGE);
        for (const row of await ledger.run((site) => parkedAt(site, page), 'read')) yield this.entryOf(row);
      }
    }
  }

  async countParked(): Promise<number> {
    await this.drainIfPossible();
    return this.ledger.run(countParked, 'read');
  }

  async groups(limit: number): Promise<ParkedGroups> {
    await this.drainIfPossible();
    return this.ledger.run((site) => parkedGroups(site, limit), 'read');
  }

  /** A message leaves the broker only once the ledger has it. */
  private drain(): Promise<void> {
    return (this.draining ??= this.moveAll().finally(() => (this.draining = undefined)));
  }

  async drainIfPossible(): Promise<void> {
    if (this.transport.health().ok) await this.drain();
  }

  private async moveAll(): Promise<void> {
    let left = await this.transport.countParked();
    if (left === 0) return;
    const moves = (entries: ParkedEntry[]): Promise<unknown> => Promise.all(entries.map((entry) => this.move(entry)));
    const window: ParkedEntry[] = [];
    // The scan must still be open when its entries are taken, so each window is finished from inside it.
    for await (const entry of this.transport.scanParked({})) {
      window.push(entry);
      if (--left <= 0 || window.length === PAGE) await moves(window.splice(0));
    }
  }

  private async move(parked: ParkedEntry): Promise<void> {
    const { body, error, attempts } = parked;
    const descriptor = readable(body);
    // A worker that found the message too large to read has made up an id for it.
    const id = descriptor?.id ?? parked.id;
    const entry = { id, interface: parked.interface, descriptor, body };
    const ending = { kind: 'failed', error, attempts, park: true } as const;
    const change: Change = { type: 'end', id, entry, recorded: false, claim: undefined, ending, children: [] };
    const foreign = error.code === 'unauthenticated' && !(await this.hasRecorded(id, body));
    // A call whose own row the database refuses to change is kept under a new id, like one whose id is another's.
    const verdict = foreign ? undefined : await this.ledger.change(change, 'durable').catch(unlessRefused);
    if (!verdict || verdict.is === 'conflict') {
      const apart = await this.ledger.change(parkedApart(entry, ending), 'durable').catch(unlessRefused);
      if (!apart) return;
    }
    if (verdict?.is !== 'busy') await parked.take();
  }

  /** A message that is not trusted may end only its very own row, and take no id or key from an honest call. */
  private async hasRecorded(id: string, body: Buffer): Promise<boolean> {
    const row = await this.ledger.read(id);
    return row !== undefined && bodyOf(row.body).equals(body);
  }

  private async cursorAt(id: string): Promise<Cursor> {
    const row = await this.ledger.read(id);
    if (row?.parked === 1) return [row.ended_at ?? 0, row.seq];
    throw new CallError('not_found', `No parked call has the id ${quote(id)}. List again from the start.`, { id });
  }

  private entryOf(row: CallRow): ParkedEntry {
    const [id, body] = [fromColumn(row.id), bodyOf(row.body)];
    return {
      id,
      interface: fromColumn(row.interface),
      method: fromColumn(row.method),
      body,
      attempts: row.attempts,
      failedAt: row.ended_at ?? 0,
      error: errorOf(row),
      take: async (replacement) => {
        const rewritten = replacement?.body.equals(body) === false ? replacement.body : undefined;
        const change: Change = replacement ? { type: 'replay', id, body: rewritten } : { type: 'discard', id };
        return (await this.ledger.change(change, 'durable')).is === 'done';
      },
    };
  }
}

/** One message that the database will not take stays in the broker, and must not keep the others from being listed. */
function unlessRefused(error: unknown): undefined {
  if (error instanceof CallError) throw error;
  return undefined;
}
