import { CallError } from '../call/errors.js';
import { quote } from '../call/text.js';
import { statusJson } from '../http/status-json.js';
import type { CallStatus } from '../ledger/status.js';
import { openProducer } from '../producer/connect.js';
import type { Tracker } from '../producer/tracker.js';
import { stringifyJson } from '../wire/json.js';
import { producerFor } from './bus.js';
import { withJsonFailure } from './failure.js';
import type { BusFlags } from './flags.js';
import { columns, print, printable, printJson } from './output.js';

/** The flags of `callbus status` and `callbus cancel`. */
export interface TrackingFlags extends BusFlags {
  wait?: boolean;
  timeout?: number;
  json?: boolean;
}

export async function status(id: string, flags: TrackingFlags): Promise<void> {
  const call = await withTracker(flags, async (tracker) => {
    if (flags.wait) await tracker.ledger("A call's status").watch.until(id, flags.timeout ?? Infinity, []);
    const record = await tracker.record(id);
    if (flags.json) printJson(statusJson(record));
    else print(details(record.status));
    return record.status;
  });
  if (!flags.wait || call.status === 'succeeded') return;
  if (call.endedAt && call.error) throw new CallError(call.error.code, call.error.message);
  throw new CallError('deadline_exceeded', `The call ${quote(id)} had not ended when the wait timed out. It goes on.`);
}

export function cancel(id: string, flags: TrackingFlags): Promise<void> {
  return withTracker(flags, async (tracker) => {
    if (!(await tracker.cancel(id))) {
      const { status: now, endedAt } = (await tracker.record(id)).status;
      const reason = endedAt ? `it has ${now}` : 'it has begun to commit';
      throw new CallError('conflict', `It is too late to cancel the call ${quote(id)}: ${reason}.`, { id });
    }
    if (flags.json) printJson({ id, status: 'cancelled' });
    else print(`Cancelled ${printable(id)}.`);
  });
}

function withTracker<T>(flags: TrackingFlags, work: (tracker: Tracker) => Promise<T>): Promise<T> {
  return withJsonFailure(flags.json, async () => {
    const producer = await producerFor(flags, 'stderr');
    try {
      producer.tracker.ledger('This command');
      await openProducer(producer, { patient: false });
      return await work(producer.tracker);
    } finally {
      await producer.close();
    }
  });
}

function details(call: CallStatus): string {
  const json = (value: unknown): string | undefined => (value === undefined ? undefined : stringifyJson(value));
  const facts: [string, string | undefined][] = [
    ['Id', call.id],
    ['Call', `${call.interface}.${call.method}`],
    ['Status', call.parked ? `${call.status} (parked)` : call.status],
    ['Parent', call.parentId],
    ['Principal', call.principal],
    ['Created', call.createdAt.toISOString()],
    ['Due', call.dueAt?.toISOString()],
    ...call.history.map(({ attempt, startedAt, endedAt, error }): [string, string] => [
      `Attempt ${attempt}`,
      [startedAt.toISOString(), endedAt && `${endedAt.getTime() - startedAt.getTime()} ms`, error?.message]
        .filter((part) => part !== undefined)
        .join(', '),
    ]),
    ['Ended', call.endedAt?.toISOString()],
    ['Progress', json(call.progress)],
    ['Result', json(call.result)],
    ['Error', call.error && `${call.error.code}: ${call.error.message}`],
    ['Data', json(call.error?.data)],
  ];
  return columns(facts.flatMap(([name, value]) => (value === undefined ? [] : [[name, value]])));
}
