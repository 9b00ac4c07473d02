import { Ticks } from '../../call/cron.js';
import type { Producer } from '../../client/producer.js';
import { requireLedger } from '../../ledger/required.js';
import type { ScheduleInfo } from '../../ledger/control/types.js';
import type { Schedule } from '../describe/bodies.js';

const NEXT_TICKS = 3;

/** A schedule as HTTP and the command give it. */
export function scheduleJson({ nextAt, lastTickAt, ...schedule }: ScheduleInfo): Schedule {
  const next = nextAt ? [nextAt, ...new Ticks(schedule).next(nextAt.getTime(), NEXT_TICKS - 1)] : [];
  return { ...schedule, next: next.map((tick) => tick.toISOString()), lastTickAt: lastTickAt?.toISOString() };
}

/**
 * A page of schedules, by name. A worker of 0.1.0 writes no row for the schedules in its code, so what the live workers
 * report is listed too. Where they disagree about a schedule, as during a deploy, the one that started last wins.
 */
export async function schedulesPage(
  { ledger, schedules, settings }: Pick<Producer, 'ledger' | 'schedules' | 'settings'>,
  { after, limit }: { after?: string | undefined; limit: number },
): Promise<Schedule[]> {
  const reports = await requireLedger(ledger, 'Listing schedules').workers.live();
  const byName = new Map((await schedules.list({ after, limit })).map((one) => [one.name, one]));
  for (const reported of [...reports.values()].flatMap((report) => report.schedules)) {
    const { name, cron, timeZone, interface: interfaceName, method } = reported;
    const row = byName.get(name);
    if (compareNames(name, after ?? '') <= 0 || row?.declared === false) continue;
    const { overlap = 'allow', paused = false, lastTickAt, lastCallId } = row ?? {};
    const [nextAt] = paused ? [] : new Ticks(reported).next(settings.now(), 1);
    const definition = { name, cron, timeZone, overlap, interface: interfaceName, method };
    byName.set(name, { ...definition, declared: true, paused, nextAt, lastTickAt, lastCallId });
  }
  const sorted = [...byName.values()].sort((a, b) => compareNames(a.name, b.name));
  return sorted.slice(0, limit).map(scheduleJson);
}

/** The ledger's order, which paging relies on. */
function compareNames(one: string, other: string): number {
  return Buffer.compare(Buffer.from(one), Buffer.from(other));
}
