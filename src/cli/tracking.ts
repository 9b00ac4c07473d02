import { CallError } from '../call/errors.js';
import type { RescheduleOptions } from '../client/control/types.js';
import { statusJson } from '../http/routes/status-json.js';
import { quote } from '../util/text.js';
import { withLedger, type LedgerFlags } from './config/ledger.js';
import { UsageError } from './failure.js';
import { print, printable, printJson } from './render/output.js';
import { statusDetails, vettedArgs } from './render/status.js';
import { screenOf } from './render/terminal.js';
import { readChildren } from './workflow-tree.js';

/** The flags of `callbus status`, `cancel` and `reschedule`. */
export interface TrackingFlags extends LedgerFlags {
  wait?: boolean;
  timeout?: number;
}

export async function status(id: string, flags: TrackingFlags): Promise<void> {
  const call = await withLedger(flags, async ({ tracker, contracts }, ledger) => {
    if (flags.wait) await ledger.results.until(id, flags.timeout ?? Infinity, []);
    const record = await tracker.record(id);
    const args = vettedArgs(record, contracts.get(record.status.interface));
    if (flags.json) printJson({ ...statusJson(record), args });
    else print(statusDetails(record.status, args, await readChildren(ledger, record.status), screenOf(process.stdout)));
    return record.status;
  });
  if (!flags.wait || call.status === 'succeeded') return;
  if (call.endedAt && call.error) throw new CallError(call.error.code, call.error.message);
  throw new CallError('deadline_exceeded', `The call ${quote(id)} had not ended when the wait timed out. It goes on.`);
}

export function cancel(id: string, flags: TrackingFlags): Promise<void> {
  return withLedger(flags, async ({ tracker }) => {
    if (!(await tracker.cancel(id))) {
      const { status: now, endedAt } = (await tracker.record(id)).status;
      const reason = endedAt ? `it has ${now}` : 'it has begun to commit';
      throw new CallError('conflict', `It is too late to cancel the call ${quote(id)}: ${reason}.`, { id });
    }
    if (flags.json) printJson({ id, status: 'cancelled' });
    else print(`Cancelled ${printable(id)}.`);
  });
}

export function reschedule(id: string, flags: TrackingFlags & RescheduleOptions): Promise<void> {
  const { delay, at } = flags;
  if (delay === undefined && at === undefined) throw new UsageError('Give --delay or --at. --delay 0 runs it now.');
  return withLedger(flags, async ({ tracker, settings }) => {
    if (!(await tracker.reschedule(id, { delay, at }))) {
      const { status: now } = (await tracker.record(id)).status;
      const message = `The call ${quote(id)} was not moved: its status is ${now}. Only a delayed call or a retry can be.`;
      throw new CallError('conflict', message, { id });
    }
    const due = new Date(Math.max(at?.getTime() ?? 0, settings.now() + Number(delay ?? 0)));
    if (flags.json) printJson({ id, rescheduled: true });
    else print(`Rescheduled ${printable(id)} for ${due.toISOString()}.`);
  });
}
