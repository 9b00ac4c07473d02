import { setImmediate as nextTick } from 'node:timers/promises';
import { CallError } from '../../call/errors.js';
import { quote } from '../../util/text.js';
import type { Outgoing, Parked, ParkedEntry, ParkedQuery } from '../transport.js';

/** A scan lets the event loop turn after this many entries. */
const MAX_ENTRIES_PER_TICK = 256;

export type ParkedRow = Parked & { readonly seq: number };

/** The parked messages of one namespace, numbered in the order in which they were parked. */
export interface ParkedTable {
  count(): Promise<number>;
  /** 0 if there is none. */
  lastSeq(): Promise<number>;
  /** The first whose number is above `from` and at most `to`, and that has this id if one is given. */
  next(from: number, to: number, id: string | undefined): Promise<ParkedRow | undefined>;
  /** Deletes one and publishes its replacement, in one transaction. Resolves to false if it was gone already. */
  take(seq: number, replacement: Outgoing | undefined): Promise<boolean>;
}

/** Reads one entry at a time, so that it holds one body and no snapshot, however slow its reader is. */
export async function* scanParked(table: ParkedTable, { id, after }: ParkedQuery): AsyncGenerator<ParkedEntry> {
  const to = await table.lastSeq();
  let from = 0;
  if (after !== undefined) {
    const start = await table.next(0, to, after);
    if (!start) {
      throw new CallError(
        'not_found',
        `No parked call has the id ${quote(after)}: it may have been replayed or discarded. List from the start.`,
      );
    }
    from = start.seq;
  }
  for (let count = 1; ; count++) {
    const row = await table.next(from, to, id);
    if (!row) return;
    const { seq, ...parked } = row;
    from = seq;
    yield { ...parked, take: (replacement) => table.take(seq, replacement) };
    if (count % MAX_ENTRIES_PER_TICK === 0) await nextTick();
  }
}
