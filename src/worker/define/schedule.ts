import { readTimetable, type ScheduleOptions } from '../../call/cron.js';
import { capture, type Recording } from '../../client/send/capture.js';
import type { Contract } from '../../contract/contract.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';

/** A call that is sent at each tick of a cron expression. */
export interface Schedule {
  readonly name: string;
  readonly cron: string;
  /** Absent if none was given, which means UTC. */
  readonly timeZone: string | undefined;
  readonly contract: Contract;
  /** @internal */
  readonly overlap: 'allow' | 'skip';
  /** @internal */
  readonly descriptor: Descriptor;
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
  return { ...readTimetable('schedule', name, cron, options), contract, descriptor: capture(contract, call) };
}
