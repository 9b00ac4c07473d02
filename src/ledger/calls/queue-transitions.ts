import type { ErrorCode } from '../../call/errors.js';
import type { Entry, Hold } from '../entry.js';
import { newQueueRow } from '../queue/rows.js';
import { errorOf } from '../sql/columns.js';
import type { StateRow } from '../sql/rows.js';
import { AWAITS_KEY, type QueueRow } from '../sql/tables.js';
import type { ReturnCommand } from './command.js';

/* The state machine's changes to a call's place in the ledger's queue. The caller has the row and its place locked. */

/** How soon a call is offered again that a worker has let go of without saying why. */
const OFFER_AGAIN_MS = 1000;

export function isHeldUnder({ queued }: Pick<StateRow, 'queued'>, hold: Hold): boolean {
  return queued?.holder === hold.worker && queued.hold === hold.token;
}

/** The failures that only say that a worker could not run the call as it is. While it is parked, its steps stand. */
const NOT_UNWOUND: readonly ErrorCode[] = [
  'conflict',
  'unknown_interface',
  'unknown_method',
  'invalid_descriptor',
  'invalid_arguments',
  'ambiguous_call',
  'needs_store',
  'unauthenticated',
];

export function isUnwinding({ queued }: StateRow): boolean {
  return queued?.phase === 'unwinding' || queued?.phase === 'describing';
}

/** Puts a call in the ledger's queue, if it is not there, and makes it due at this time unless it must wait for its key. */
export function enqueue(row: StateRow, due: number): QueueRow {
  const place = (row.queued ??= newQueueRow(row));
  if (row.key === null) row.turn = AWAITS_KEY;
  place.due = row.key !== null && row.turn === AWAITS_KEY ? null : due;
  place.holder = place.hold = null;
  return place;
}

/** Takes over from a broker's message, which is then dropped. Whoever awaits its reply is answered from the queue. */
export function absorbMessage(row: StateRow, { replyTo }: Entry, now: number): void {
  const isWaiting = row.queued !== undefined && (row.queued.due !== null || row.status === 'running');
  const place = isWaiting ? (row.queued as QueueRow) : enqueue(row, row.due_at ?? now);
  place.stray_at = null;
  if (replyTo) place.reply_to ??= JSON.stringify(replyTo);
}

/** Moves a delayed call or a retry. Its message cannot be taken out of the broker, and is dropped when it comes. */
export function reschedule(row: StateRow, due: number, now: number): boolean {
  if (row.status !== 'scheduled' && row.status !== 'retrying') return false;
  const hasMessage = !row.queued && row.turn !== AWAITS_KEY;
  const place = enqueue(row, due);
  if (hasMessage) place.stray_at = row.due_at ?? now;
  row.due_at = due;
  row.exposed = 1;
  return true;
}

/** Ends a worker's hold, as settling a message would. A call that was only declined keeps its place in line. */
export function letGo(row: StateRow, copy: ReturnCommand['copy'], now: number): void {
  const place = row.queued;
  if (!place) return;
  place.holder = place.hold = null;
  place.redelivered = 0;
  if (!copy) {
    // The worker sends the reply now.
    if (row.ended_at !== null) place.reply_to = null;
    place.due = now + OFFER_AGAIN_MS;
    return;
  }
  place.due = copy.notBefore ?? place.due ?? now;
  place.lane = copy.lane;
  place.crashes = copy.metadata?.crashes ?? 0;
  place.unknown_since = copy.metadata?.unknownSince ?? null;
}

/**
 * Takes a call that has ended out of the queue, once no attempt of it is running. A parked call keeps its place for a
 * replay, and a workflow until it is unwound. One whose caller has not been answered is delivered once more, for that.
 */
export function leaveQueueIfEnded(row: StateRow, now: number): void {
  const place = row.queued;
  if (!place || row.ended_at === null) return;
  const mayGoOn = row.parked === 1 && NOT_UNWOUND.includes(errorOf(row).code);
  if (place.phase === 'started' && row.status !== 'succeeded' && !mayGoOn) place.phase = 'unwinding';
  if (row.worker !== null) return;
  if (place.reply_to !== null) {
    place.due = Math.min(place.due ?? now, now);
    return;
  }
  if (place.phase === 'describing') return;
  place.due = place.holder = place.hold = null;
  if (row.parked === 1 || isUnwinding(row)) return;
  // The row is not pruned before that message has come, which would be taken for a call that the ledger has lost.
  row.due_at = place.stray_at;
  row.queued = undefined;
}
