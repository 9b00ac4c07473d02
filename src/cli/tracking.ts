import { CallError } from '../call/errors.js';
import { quote } from '../call/text.js';
import { statusJson } from '../http/status-json.js';
import { openProducer } from '../producer/connect.js';
import type { Producer } from '../producer/producer.js';
import { learnApp } from './app-contracts.js';
import { producerFor } from './bus.js';
import { withJsonFailure } from './failure.js';
import type { BusFlags } from './flags.js';
import { print, printable, printJson } from './output.js';
import { statusDetails, vettedArgs } from './status-view.js';
import { screenOf } from './terminal.js';

/** The flags of `callbus status` and `callbus cancel`. */
export interface TrackingFlags extends BusFlags {
  app?: string;
  wait?: boolean;
  timeout?: number;
  json?: boolean;
}

export async function status(id: string, flags: TrackingFlags): Promise<void> {
  const call = await withLedger(flags, async ({ tracker, contracts }) => {
    if (flags.wait) await tracker.ledger("A call's status").watch.until(id, flags.timeout ?? Infinity, []);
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

function withLedger<T>(flags: TrackingFlags, work: (producer: Producer) => Promise<T>): Promise<T> {
  return withJsonFailure(flags.json, async () => {
    const producer = await producerFor(flags, 'stderr');
    try {
      producer.tracker.ledger('This command');
      await learnApp(producer, flags.app);
      await openProducer(producer, { patient: false });
      return await work(producer);
    } finally {
      await producer.close();
    }
  });
}
