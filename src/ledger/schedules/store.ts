import { CallError } from '../../call/errors.js';
import { Rejection, type Batcher } from '../../storage/batcher.js';
import type { QueryProgram } from '../../storage/database.js';
import { quote } from '../../util/text.js';
import { lockMark, moveMark, scheduleMark } from '../marks.js';
import type { LedgerSession } from '../session.js';
import type { QueryContext } from '../sql/dialect.js';
import type { ScheduleRow } from '../sql/tables.js';
import { readLiveWorkers } from '../workers.js';
import type { ScheduleInfo } from '../control/types.js';
import {
  definitionOf,
  deleteSchedule,
  infoOf,
  lockOrCreate,
  lockSchedules,
  nextTickOf,
  saveSchedules,
  selectPage,
  storedOf,
  type StoredSchedule,
} from './rows.js';

const PAGE_SIZE = 1000;

/**
 * The schedules: those that were set at run time, and those that apps declare in their code. A declared one has a row too,
 * so that it can be paused and triggered. That row counts only while a worker that declares it is alive.
 */
export class ScheduleStore {
  readonly #session: LedgerSession;
  readonly #setting: Batcher<StoredSchedule, Rejection | undefined>;
  readonly #declaredHere = new Set<string>();

  constructor(session: LedgerSession) {
    this.#session = session;
    this.#setting = session.batcher((context, schedules) => this.#setAll(context, schedules), 'durable');
  }

  /** Creates or changes a schedule. Setting the same again changes nothing, and a paused one stays paused. */
  async set(schedule: StoredSchedule): Promise<void> {
    await this.#setting.add(schedule, this.#session.options.sendTimeout, schedule.body.length);
  }

  /** Notes the schedules in an app's code. Each takes the place of one that was set under its name. */
  async declare(schedules: readonly StoredSchedule[]): Promise<void> {
    const names = schedules.map(({ name }) => name);
    await this.#session.run(function* (context) {
      const rows = yield* lockOrCreate(context, names);
      for (const one of schedules) Object.assign(rows.get(one.name) ?? {}, definitionOf(one, 1), { next_at: null });
      yield* saveSchedules(context, [...rows.values()]);
    }, 'durable');
    for (const name of names) this.#declaredHere.add(name);
  }

  /** Up to `limit` schedules whose names come after this one. */
  async list(after: string, limit: number): Promise<ScheduleInfo[]> {
    const session = this.#session;
    const declared = await session.run((context) => this.#declared(context), 'read');
    const found: ScheduleInfo[] = [];
    for (let [cursor, more] = [after, true]; more && found.length < limit;) {
      const size = Math.min(PAGE_SIZE, limit - found.length);
      const rows = await session.run((context) => selectPage(context, cursor, size), 'read');
      const current = rows.filter((row) => row.declared === 0 || declared.has(row.name));
      found.push(...current.map((row) => infoOf(row, session.options.now())));
      [cursor, more] = [rows.at(-1)?.name ?? '', rows.length === size];
    }
    return found;
  }

  async find(name: string): Promise<StoredSchedule | undefined> {
    const row = await this.#session.run((context) => this.#lock(context, name), 'write');
    return row && storedOf(row);
  }

  /** Resolves to the schedule as it was last, which says whether a tick that was due has sent its call. */
  async remove(name: string): Promise<ScheduleInfo | undefined> {
    const lock = (context: QueryContext): QueryProgram<ScheduleRow | undefined> => this.#lock(context, name);
    const row = await this.#session.run(function* (context) {
      const found = yield* lock(context);
      if (found?.declared !== 1) yield* deleteSchedule(context, name);
      return found;
    }, 'durable');
    if (row?.declared === 1) throw declaredInCode(name);
    return row && infoOf({ ...row, next_at: null }, this.#session.options.now());
  }

  /** The ticks that fall in a pause are not made up for. Resolves to nothing if there is no such schedule. */
  async setPaused(name: string, paused: boolean): Promise<ScheduleInfo | undefined> {
    const now = this.#session.options.now();
    const lock = (context: QueryContext): QueryProgram<ScheduleRow | undefined> => this.#lock(context, name);
    const row = await this.#session.run(function* (context) {
      const found = yield* lock(context);
      if (!found || found.paused === Number(paused)) return found;
      found.paused = paused ? 1 : 0;
      found.next_at = paused || found.declared === 1 ? null : nextTickOf(found, now);
      if (found.declared === 1 && !paused && (yield* lockMark(context, scheduleMark(name), now)).at < now)
        yield* moveMark(context, scheduleMark(name), now);
      yield* saveSchedules(context, [found]);
      return found;
    }, 'durable');
    return row && infoOf(row, now);
  }

  *#setAll(context: QueryContext, schedules: readonly StoredSchedule[]): QueryProgram<(Rejection | undefined)[]> {
    const now = this.#session.options.now();
    const rows = yield* lockOrCreate(context, [...new Set(schedules.map(({ name }) => name))]);
    const declared = [...rows.values()].some((row) => row.declared === 1) ? yield* this.#declared(context) : new Set();
    const answers = schedules.map((schedule) => {
      const row = rows.get(schedule.name) as ScheduleRow;
      if (row.declared === 1 && declared.has(row.name)) return new Rejection(declaredInCode(row.name));
      const isRetimed =
        row.declared === 1 || row.cron !== schedule.cron || row.time_zone !== (schedule.timeZone ?? null);
      Object.assign(row, definitionOf(schedule, 0));
      // A tick of the old expression that is due and has not been sent yet is still sent.
      if (isRetimed && row.paused === 0 && (row.next_at ?? Infinity) > now) row.next_at = nextTickOf(row, now);
      return undefined;
    });
    yield* saveSchedules(context, [...rows.values()]);
    return answers;
  }

  *#lock(context: QueryContext, name: string): QueryProgram<ScheduleRow | undefined> {
    const row = (yield* lockSchedules(context, [name])).get(name);
    return row?.declared === 1 && !(yield* this.#declared(context)).has(name) ? undefined : row;
  }

  /** The names of the schedules in the code of this process, and of the live workers. */
  *#declared(context: QueryContext): QueryProgram<Set<string>> {
    const reports = [...(yield* readLiveWorkers(context)).values()];
    return new Set([...this.#declaredHere, ...reports.flatMap(({ schedules }) => schedules.map(({ name }) => name))]);
  }
}

function declaredInCode(name: string): CallError {
  const remedy = 'Change it there, or pause it.';
  return new CallError('conflict', `The schedule ${quote(name)} is declared in a running app's code. ${remedy}`);
}
