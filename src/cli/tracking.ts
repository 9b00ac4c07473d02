import { CallError } from '../call/errors.js';
import { openProducer } from '../client/connect.js';
import type { Producer } from '../client/producer.js';
import { statusJson } from '../http/routes/status-json.js';
import { requireLedger } from '../ledger/required.js';
import { quote } from '../util/text.js';
import { learnAppContracts } from './app/contracts.js';
import { withProducer } from './config/bus.js';
import type { BusFlags } from './config/flags.js';
import { withJsonFailure } from './failure.js';
import { print, printable, printJson } from './render/output.js';
import { statusDetails, vettedArgs } from './render/status.js';
import { screenOf } from './render/terminal.js';

/** The flags of `callbus status` and `callbus cancel`. */
export interface TrackingFlags extends BusFlags {
  app?: string;
  wait?: boolean;
  timeout?: number;
  json?: boolean;
}

export async function status(id: string, flags: TrackingFlags): Promise<void> {
  const call = await withLedger(flags, async ({ tracker, contracts, ledger }) => {
    if (flags.wait) await requireLedger(ledger, "A call's status").results.until(id, flags.timeout ?? Infinity, []);
    const record = await tracker.record(id);
    const args = vettedArgs(record, contracts.get(record.status.interface));
    if (flags.json) printJson({ ...statusJson(record), args });
    else print(statusDetails(record.status, args, screenOf(process.stdout)));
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

function withLedger<T>(
  flags: TrackingFlags,
  work: (parts: Pick<Producer, 'tracker' | 'contracts' | 'ledger'>) => Promise<T>,
): Promise<T> {
  return withJsonFailure(flags.json, () =>
    withProducer(flags, async (producer) => {
      requireLedger(producer.ledger, 'This command');
      await learnAppContracts(producer, flags.app);
      await openProducer(producer, { patient: false });
      return work(producer);
    }),
  );
}
