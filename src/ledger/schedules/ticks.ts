import type { QueryProgram } from '../../storage/database.js';
import { admitAndFollowUp } from '../calls/admission.js';
import type { Entry } from '../entry.js';
import { lockMark, moveMark, scheduleMark } from '../marks.js';
import type { FollowUp } from '../outbox/entries.js';
import type { OutboxRelay } from '../outbox/relay.js';
import type { LedgerSession } from '../session.js';
import type { QueryContext } from '../sql/dialect.js';
import { readStates } from '../sql/rows.js';
import type { ScheduleRow } from '../sql/tables.js';
import { lockSchedules, nextTickOf, saveSchedules, selectDue, storedOf, type StoredSchedule } from './rows.js';

/** A schedule that was set at run time, and whose next tick has come. */
export interface DueSchedule extends StoredSchedule {
  readonly dueAt: number;
}

/** A tick and its call. A tick without a call is passed over. */
export interface Tick {
  readonly schedule: DueSchedule;
  readonly at: number;
  readonly call: Entry | undefined;
}

/**
 * Records the calls of schedules. A schedule moves on in the transaction that records its call, so a tick is neither lost
 * nor sent twice, however many workers try. Each method says whether the call was recorded.
 */
export class TickRecorder {
  readonly #session: LedgerSession;
  readonly #outbox: OutboxRelay;

  constructor(session: LedgerSession, outbox: OutboxRelay) {
    this.#session = session;
    this.#outbox = outbox;
  }

  /** The first `limit` schedules that are due by this time. */
  async due(by: number, limit: number): Promise<DueSchedule[]> {
    const rows = await this.#session.run((context) => selectDue(context, by, limit), 'read');
    return rows.map((row) => ({ ...storedOf(row), dueAt: row.next_at ?? 0 }));
  }

  /** A schedule that was changed, paused or removed since it was read sends nothing. */
  record(ticks: readonly Tick[]): Promise<boolean[]> {
    const now = this.#session.options.now();
    return this.#outbox.runAndPublish(function* (context, followUp) {
      const rows = yield* lockSchedules(
        context,
        ticks.map(({ schedule }) => schedule.name),
      );
      const current = ticks.flatMap(({ schedule, at, call }) => {
        const row = rows.get(schedule.name);
        if (row?.next_at !== schedule.dueAt || !storedOf(row).body.equals(schedule.body)) return [];
        row.next_at = nextTickOf(row, at);
        return { row, at, call };
      });
      const sent = yield* send(context, current, now, followUp);
      return ticks.map(({ call }) => sent.has(call));
    }, 'durable');
  }

  /** The time up to which a declared schedule's ticks have been dealt with. For a new schedule that is `now`. */
  async lastDeclared(name: string, now: number): Promise<number> {
    return (await this.#session.run((context) => lockMark(context, scheduleMark(name), now), 'durable')).at;
  }

  /** A declared schedule's progress is a mark, which every release reads. */
  recordDeclared(name: string, at: number, call: Entry): Promise<boolean> {
    const now = this.#session.options.now();
    return this.#outbox.runAndPublish(function* (context, followUp) {
      const row = (yield* lockSchedules(context, [name])).get(name);
      if (at <= (yield* lockMark(context, scheduleMark(name), at)).at) return false;
      yield* moveMark(context, scheduleMark(name), at);
      if (row?.declared === 1)
        return row.paused === 0 && (yield* send(context, [{ row, at, call }], now, followUp)).size > 0;
      yield* admitAndFollowUp(context, [call], now, followUp, 1);
      return true;
    }, 'durable');
  }

  /** A call that an operator asks for is sent even if the schedule is paused, or its last call has not ended. */
  recordTriggered(name: string, call: Entry): Promise<boolean> {
    const now = this.#session.options.now();
    return this.#outbox.runAndPublish(function* (context, followUp) {
      const row = (yield* lockSchedules(context, [name])).get(name);
      if (!row) return false;
      yield* admitAndFollowUp(context, [call], now, followUp, 1);
      yield* saveSchedules(context, [{ ...row, last_call: call.id }]);
      return true;
    }, 'durable');
  }
}

/** Records the calls that no earlier call of their schedule stands in the way of, saves the rows, and gives those calls. */
function* send(
  context: QueryContext,
  ticks: readonly { row: ScheduleRow; at: number; call: Entry | undefined }[],
  now: number,
  followUp: FollowUp,
): QueryProgram<Set<Entry | undefined>> {
  const earlier = ticks.flatMap(({ row }) => (row.overlap === 'skip' ? (row.last_call ?? []) : []));
  const states = earlier.length > 0 ? yield* readStates(context, earlier) : undefined;
  const calls = ticks.flatMap(({ row, at, call }) => {
    const last = states?.get(row.last_call ?? '');
    if (!call || (last && last.outcome === undefined)) return [];
    [row.last_at, row.last_call] = [at, call.id];
    return call;
  });
  yield* admitAndFollowUp(context, calls, now, followUp, 1);
  yield* saveSchedules(
    context,
    ticks.map(({ row }) => row),
  );
  return new Set(calls);
}
