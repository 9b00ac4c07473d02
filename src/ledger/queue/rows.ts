import type { QueryProgram } from '../../storage/database.js';
import type { QueryContext } from '../sql/dialect.js';
import type { StateRow } from '../sql/rows.js';
import { statement, withoutAnswer } from '../sql/statement.js';
import type { ColumnType, QueueRow } from '../sql/tables.js';
import { upsert } from '../sql/upsert.js';
import { addTurns, type Turn } from './turns.js';

const COLUMNS = {
  seq: 'bigint',
  interface: 'text',
  grp: 'text',
  due: 'double precision',
  holder: 'text',
  hold: 'double precision',
  lane: 'text',
  crashes: 'integer',
  redelivered: 'integer',
  unknown_since: 'double precision',
  reply_to: 'text',
  stray_at: 'double precision',
  latest_at: 'double precision',
  step_of: 'text',
  step: 'text',
  phase: 'text',
  quiet: 'double precision',
  gather: 'double precision',
  describings: 'integer',
} as const satisfies Record<keyof QueueRow, ColumnType>;

export const QUEUE_COLUMNS = Object.keys(COLUMNS) as (keyof QueueRow)[];

/** The part of a call's row that ties it to its place in the queue. */
type Placed = Pick<StateRow, 'seq' | 'queued' | 'queuedAsStored'>;

const lock = statement((dialect, _namespace, seqs: string) =>
  dialect.db
    .selectFrom('callbus_queue')
    .select(QUEUE_COLUMNS)
    .where(dialect.amongSeqs('seq', seqs))
    .orderBy('seq')
    .modifyEnd(dialect.lock('wait')),
);

const remove = statement((dialect, _namespace, seqs: string) =>
  dialect.db.deleteFrom('callbus_queue').where(dialect.amongSeqs('seq', seqs)),
);

const write = upsert<QueueRow>('callbus_queue', ['seq'], COLUMNS);

/** A place for a call that has none. It is not due until it is given a time. */
export function newQueueRow({ seq, interface: name }: Pick<StateRow, 'seq' | 'interface'>): QueueRow {
  return {
    seq,
    interface: name,
    grp: '',
    due: null,
    holder: null,
    hold: null,
    lane: 'normal',
    crashes: 0,
    redelivered: 0,
    unknown_since: null,
    reply_to: null,
    stray_at: null,
    latest_at: null,
    step_of: null,
    step: null,
    phase: null,
    quiet: 0,
    gather: 0,
    describings: 0,
  };
}

/** Sets `queued` on those of the calls that have a place in the queue, and locks it. Their own rows are locked first. */
export function* lockQueueRows(context: QueryContext, calls: readonly Placed[]): QueryProgram<void> {
  if (calls.length === 0) return;
  const places = yield* lock(context, JSON.stringify(calls.map(({ seq }) => seq)));
  const bySeq = new Map(places.map((place) => [String(place.seq), place]));
  for (const call of calls) {
    call.queued = bySeq.get(String(call.seq));
    call.queuedAsStored = call.queued && { ...call.queued };
  }
}

/** Writes back the places that have changed, and adds a turn for each group that may have a call to take as a result. */
export function* saveQueueRows(context: QueryContext, calls: Iterable<Placed>, now: number): QueryProgram<void> {
  const [changed, gone, turns] = [[] as QueueRow[], [] as QueueRow['seq'][], [] as Turn[]];
  for (const call of calls) {
    const [before, after] = [call.queuedAsStored, call.queued];
    if (before && after ? QUEUE_COLUMNS.every((name) => before[name] === after[name]) : before === after) continue;
    call.queuedAsStored = after && { ...after };
    if (after) changed.push(after);
    else gone.push(call.seq);
    if (after && after.due !== null && after.holder === null) {
      turns.push({ interface: after.interface, grp: after.grp, at: Math.max(after.due, now) });
    }
    // A call that is no longer held makes room under its group's limit.
    if (before?.holder && before.grp !== '' && !after?.holder) {
      turns.push({ interface: before.interface, grp: before.grp, at: now });
    }
  }
  yield* write(context, changed);
  if (gone.length > 0) yield* withoutAnswer(remove(context, JSON.stringify(gone)));
  yield* addTurns(context, turns);
}
