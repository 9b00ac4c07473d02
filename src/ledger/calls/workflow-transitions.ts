import type { Suspend } from '../disposition.js';
import type { Entry } from '../entry.js';
import type { StateRow } from '../sql/rows.js';
import type { QueueRow } from '../sql/tables.js';
import { isSuspended } from '../workflow/wake.js';
import type { EndCommand } from './command.js';
import { enqueue, letGo } from './queue-transitions.js';

/* The state machine's changes that only a workflow goes through. */

/** The last instant that a `Date` can hold. */
const NEVER = 8.64e15;

/** A suspended call stays `running`, with no worker. It keeps its key, and whoever awaits its reply is answered at its end. */
export function suspend(row: StateRow, { wakeAt, gather }: Suspend, { replyTo }: Entry): void {
  const fresh: Partial<QueueRow> = {
    phase: 'started',
    due: wakeAt ?? null,
    gather,
    crashes: 0,
    redelivered: 0,
    unknown_since: null,
  };
  const place = Object.assign(enqueue(row, NEVER), fresh);
  if (place.lane === 'suspect') place.lane = 'normal';
  if (replyTo) place.reply_to ??= JSON.stringify(replyTo);
  row.worker = row.token = null;
  // A release that does not know workflows would otherwise take the call's message for lost, and run it from the top.
  row.due_at = NEVER;
}

/** Wakes a workflow that turned out not to be waiting for its steps alone. */
export function resume(row: StateRow, quiet: number, now: number): void {
  const place = row.queued;
  if (!place) return;
  place.quiet = Math.max(place.quiet, quiet);
  if (isSuspended(row)) place.due = Math.min(place.due ?? now, now);
}

/** Ends a run that was made to describe undos, and says whether the unwinding goes on. It does unless the run is to be repeated. */
export function endDescribing(row: StateRow, disposition: EndCommand['disposition'], now: number): boolean {
  const place = row.queued as QueueRow;
  letGo(row, disposition.action === 'requeue' ? disposition : undefined, now);
  place.describings = disposition.action === 'requeue' ? disposition.metadata.attempts : 0;
  if (disposition.action === 'requeue') return false;
  Object.assign(place, { phase: 'unwinding', due: null, lane: 'normal', crashes: 0 } satisfies Partial<QueueRow>);
  return true;
}
