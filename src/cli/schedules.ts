import { Ticks, type ScheduleOptions } from '../call/cron.js';
import { CallError } from '../call/errors.js';
import { scheduleJson, schedulesPage } from '../http/routes/schedule-json.js';
import { quote } from '../util/text.js';
import { Catalog } from '../wire/catalog.js';
import { readDescriptor } from '../wire/descriptor/descriptor.js';
import { typedDescriptor } from './calls/caller.js';
import { withLedger, type LedgerFlags } from './config/ledger.js';
import { schedulesTable } from './render/control.js';
import { print, printable, printJson } from './render/output.js';
import { screenOf } from './render/terminal.js';

/** The flags of all of `callbus schedules`. */
export interface ScheduleFlags extends LedgerFlags, ScheduleOptions {
  limit?: number;
  after?: string;
  header?: Record<string, string>;
  argTypes?: string[];
}

export function list(flags: ScheduleFlags): Promise<void> {
  const { limit = 100, after } = flags;
  return withLedger(flags, async (producer) => {
    const page = await schedulesPage(producer, { limit, after });
    const last = page.at(-1);
    if (flags.json) printJson(page);
    else if (!last) print(after === undefined ? 'There are no schedules.' : 'There are no more schedules.');
    else {
      print(schedulesTable(page, screenOf(process.stdout)));
      if (page.length === limit) process.stderr.write(`There may be more: add --after ${printable(last.name)}\n`);
    }
  });
}

export function set(flags: ScheduleFlags, name = '', cron = '', method = '', args?: string): Promise<void> {
  const { timeZone, overlap, header: headers, argTypes, app } = flags;
  const typed = typedDescriptor(method, args, argTypes);
  return withLedger(flags, async ({ schedules, contracts, settings }) => {
    const given = readDescriptor({ ...typed, headers });
    const call = app === undefined ? given : new Catalog(contracts.values(), settings.assumeTimeZone).normalize(given);
    await schedules.setDescriptor(name, cron, call, { timeZone, overlap });
    const [next] = new Ticks({ cron, timeZone }).next(settings.now(), 1);
    if (flags.json) printJson({ name });
    else print(`Set ${name}. Its expression ${next ? `next matches ${next.toISOString()}` : 'matches no later date'}.`);
  });
}

export function remove(flags: ScheduleFlags, name = ''): Promise<void> {
  return withLedger(flags, async ({ schedules }) => {
    const last = await schedules.remove(name);
    if (!last) throw new CallError('not_found', `There is no schedule named ${quote(name)} in this namespace.`);
    if (flags.json) printJson(scheduleJson(last));
    else print(`Removed ${name}. Its last tick: ${last.lastTickAt?.toISOString() ?? 'none'}.`);
  });
}

export function pause(flags: ScheduleFlags, name = ''): Promise<void> {
  return withLedger(flags, async ({ schedules }) => {
    const schedule = await schedules.pause(name);
    if (flags.json) printJson(scheduleJson(schedule));
    else print(`Paused ${name}.`);
  });
}

export function resume(flags: ScheduleFlags, name = ''): Promise<void> {
  return withLedger(flags, async ({ schedules }) => {
    const schedule = await schedules.resume(name);
    if (flags.json) printJson(scheduleJson(schedule));
    else print(`Resumed ${name}. Its next tick: ${schedule.nextAt?.toISOString() ?? 'none'}.`);
  });
}

export function trigger(flags: ScheduleFlags, name = ''): Promise<void> {
  return withLedger(flags, async ({ schedules }) => {
    const { id } = await schedules.trigger(name);
    if (flags.json) printJson({ id, status: 'queued' });
    else print(id);
  });
}
