import { Cron } from 'croner';
import { messageOf } from '../../call/error-record.js';
import { capture, type Recording } from '../../client/send/capture.js';
import type { Contract } from '../../contract/contract.js';
import { checkOptions } from '../../util/options.js';
import { quote } from '../../util/text.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';

/** The options of `schedule`. */
export interface ScheduleOptions {
  /** An IANA name, such as `Europe/Berlin`. Default: UTC, whatever the machine's zone is. */
  timeZone?: string | undefined;
}

/** A call that is sent at each tick of a cron expression. */
export interface Schedule {
  readonly name: string;
  readonly cron: string;
  /** Absent if none was given, which means UTC. */
  readonly timeZone: string | undefined;
  readonly contract: Contract;
  /** @internal */
  readonly descriptor: Descriptor;
  /** @internal The first tick after this time in epoch milliseconds, or `Infinity`. */
  tickAfter(time: number): number;
  /** @internal The last tick at or before this time, or `-Infinity`. */
  tickBy(time: number): number;
}

/**
 * Sends one call for each tick, however many workers run. It needs the ledger, which knows the schedule by its name.
 *
 * ```ts
 * schedule('nightly', '0 3 * * *', Billing, (b) => b.settle(), { timeZone: 'Europe/Berlin' })
 * ```
 */
export function schedule<Client>(
  name: string,
  cron: string,
  contract: Contract<Client>,
  call: Recording<NoInfer<Client>, unknown>,
  options: ScheduleOptions = {},
): Schedule {
  if (typeof name !== 'string' || !/^[\p{L}\p{N}_.:-]{1,100}$/u.test(name)) {
    throw new TypeError('schedule: the first argument must be a name of up to 100 letters, digits, "_.:" and "-".');
  }
  const where = `The schedule ${quote(name)}`;
  checkOptions(where, options, ['timeZone']);
  const timeZone = options.timeZone === undefined ? undefined : checkedZone(where, options.timeZone);
  const ticks = readCron(where, cron, timeZone ?? 'UTC');
  return {
    name,
    cron,
    timeZone,
    contract,
    descriptor: capture(contract, call),
    tickAfter: (time) => ticks.nextRun(new Date(time))?.getTime() ?? Infinity,
    // croner looks strictly before a whole second.
    tickBy: (time) => ticks.previousRuns(1, new Date((Math.floor(time / 1000) + 1) * 1000))[0]?.getTime() ?? -Infinity,
  };
}

/** The next ticks of a schedule that another process has described. There are fewer if it comes to an end. */
export function ticksAfter(
  { cron, timeZone }: Pick<Schedule, 'cron' | 'timeZone'>,
  time: number,
  count: number,
): Date[] {
  return new Cron(cron, { timezone: timeZone ?? 'UTC' }).nextRuns(count, new Date(time));
}

function checkedZone(where: string, timeZone: string): string {
  try {
    return new Intl.DateTimeFormat('en', { timeZone }).resolvedOptions().timeZone;
  } catch {
    throw new TypeError(`${where}: "timeZone" must be an IANA name such as Europe/Berlin, but got "${timeZone}".`);
  }
}

function readCron(where: string, cron: string, timezone: string): Cron {
  const refusal = (reason: string): TypeError =>
    new TypeError(`${where} needs a cron expression, such as "0 3 * * *". ${reason}`);
  // croner would take a date for a single run.
  if (typeof cron !== 'string' || cron.includes(':')) throw refusal('For one instant, send the call with "at".');
  let ticks: Cron;
  try {
    // With no function to run, it only calculates, and starts no timer.
    ticks = new Cron(cron, { timezone });
  } catch (error) {
    throw refusal(messageOf(error).replace(/^CronPattern:/, `In ${quote(cron)}:`));
  }
  // Not from now: an app must still start once its schedule's last year is over.
  if (!ticks.nextRun(new Date(0))) throw refusal(`${quote(cron)} matches no date.`);
  return ticks;
}
