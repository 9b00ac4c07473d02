import { sql } from 'kysely';
import { Ticks, type Timetable } from '../../call/cron.js';
import type { QueryProgram } from '../../storage/database.js';
import type { ScheduleInfo } from '../control/types.js';
import { readableDescriptor } from '../entry.js';
import { bodyColumn, bodyOf } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement } from '../sql/statement.js';
import type { ColumnType, Flag, ScheduleRow } from '../sql/tables.js';
import { upsert } from '../sql/upsert.js';

/** A timetable, and the signed descriptor of its calls. */
export interface StoredSchedule extends Timetable {
  readonly body: Buffer;
}

const COLUMNS = {
  name: 'text',
  cron: 'text',
  time_zone: 'text',
  overlap: 'text',
  body: 'text',
  declared: 'integer',
  paused: 'integer',
  next_at: 'double precision',
  last_at: 'double precision',
  last_call: 'text',
} as const satisfies Record<keyof ScheduleRow, ColumnType>;

const NAMES = Object.keys(COLUMNS) as (keyof ScheduleRow)[];

export const saveSchedules = upsert<ScheduleRow>('callbus_schedules', ['namespace', 'name'], COLUMNS);

const lock = statement((dialect, namespace, names: string) =>
  dialect.db
    .selectFrom('callbus_schedules')
    .select(NAMES)
    .where('namespace', '=', namespace)
    .where(dialect.among('name', names))
    .orderBy('name')
    .modifyEnd(dialect.lock('wait')),
);

const insertBlanks = statement(
  (dialect, namespace, names: string) => sql`
    insert into callbus_schedules (namespace, name, cron, overlap, body, declared, paused)
    select ${namespace}, value, '', '', '', 0, 0 from ${dialect.list(names)} as n where true order by 2 on conflict do nothing`,
);

export const selectPage = statement(({ db }, namespace, after: string, limit: number) =>
  db
    .selectFrom('callbus_schedules')
    .select(NAMES)
    .where('namespace', '=', namespace)
    .where('name', '>', after)
    .orderBy('name')
    .limit(limit),
);

export const selectDue = statement(({ db }, namespace, by: number, limit: number) =>
  db
    .selectFrom('callbus_schedules')
    .select(NAMES)
    .where('namespace', '=', namespace)
    .where('next_at', '<=', by)
    .orderBy('next_at')
    .limit(limit),
);

export const deleteSchedule = statement(({ db }, namespace, name: string) =>
  db.deleteFrom('callbus_schedules').where('namespace', '=', namespace).where('name', '=', name),
);

export function* lockSchedules(
  context: QueryContext,
  names: readonly string[],
): QueryProgram<Map<string, ScheduleRow>> {
  return new Map((yield* lock(context, JSON.stringify(names))).map((row) => [row.name, row]));
}

/** Locks schedules that may not exist yet. A new one is blank, and the caller must save it before the commit. */
export function* lockOrCreate(context: QueryContext, names: readonly string[]): QueryProgram<Map<string, ScheduleRow>> {
  for (;;) {
    yield* insertBlanks(context, JSON.stringify(names));
    const rows = yield* lockSchedules(context, names);
    // A schedule can be removed between the two statements.
    if (names.every((name) => rows.has(name))) return rows;
  }
}

/** The columns that say what a schedule is, as against how far it has got. */
export function definitionOf({ cron, timeZone, overlap, body }: StoredSchedule, declared: Flag): Partial<ScheduleRow> {
  return { cron, time_zone: timeZone ?? null, overlap, body: bodyColumn(body, true), declared };
}

export function storedOf({ name, cron, time_zone, overlap, body }: ScheduleRow): StoredSchedule {
  return { name, cron, timeZone: time_zone ?? undefined, overlap, body: bodyOf(body) };
}

/** The first tick after this time, and after the last that was sent, whatever this process's clock says. */
export function nextTickOf(row: ScheduleRow, time: number): number | null {
  const tick = new Ticks(storedOf(row)).after(Math.max(time, row.last_at ?? 0));
  return tick === Infinity ? null : tick;
}

export function infoOf(row: ScheduleRow, now: number): ScheduleInfo {
  const { body, ...timetable } = storedOf(row);
  const descriptor = readableDescriptor(body);
  const nextAt = row.declared === 1 && row.paused === 0 ? nextTickOf(row, now) : row.next_at;
  return {
    ...timetable,
    interface: descriptor?.interface ?? '',
    method: descriptor?.method ?? '',
    declared: row.declared === 1,
    paused: row.paused === 1,
    nextAt: nextAt === null ? undefined : new Date(nextAt),
    lastTickAt: row.last_at === null ? undefined : new Date(row.last_at),
    lastCallId: row.last_call ?? undefined,
  };
}
