import { isScheduleName, readTimetable, type ScheduleOptions, type Timetable } from '../../call/cron.js';
import { CallError } from '../../call/errors.js';
import type { Contract } from '../../contract/contract.js';
import type { Ledger } from '../../ledger/ledger.js';
import { requireLedger } from '../../ledger/required.js';
import type { ScheduleInfo } from '../../ledger/control/types.js';
import type { StoredSchedule } from '../../ledger/schedules/rows.js';
import { checkOptions, wholeNumber } from '../../util/options.js';
import { quote } from '../../util/text.js';
import { writeInstant } from '../../wire/codec/instant.js';
import { decodeDescriptor, type Descriptor } from '../../wire/descriptor/descriptor.js';
import { isSigned } from '../../wire/descriptor/signing.js';
import type { KnownContracts } from '../known-contracts.js';
import type { CallBuilder, PreparedCall } from '../send/builder.js';
import { capture, type Recording } from '../send/capture.js';
import type { Sender } from '../send/sender.js';
import type { Settings } from '../settings.js';
import type { ScheduleListOptions, Schedules } from './types.js';

export interface SchedulesParts {
  readonly settings: Pick<Settings, 'signer' | 'now'>;
  readonly ledger: Pick<Ledger, 'schedules' | 'ticks'> | undefined;
  readonly contracts: KnownContracts;
  readonly builder: CallBuilder;
  readonly sender: Pick<Sender, 'intercept' | 'announce'>;
}

/** `bus.schedules`, and the making of a schedule's calls, which workers use too. */
export class SchedulesClient implements Schedules {
  readonly #parts: SchedulesParts;

  constructor(parts: SchedulesParts) {
    this.#parts = parts;
  }

  async set<Client>(
    name: string,
    cron: string,
    contract: Contract<Client>,
    call: Recording<Client, unknown>,
    options?: ScheduleOptions,
  ): Promise<void> {
    const descriptor = capture(contract, call);
    this.#parts.contracts.learn(contract);
    await this.setDescriptor(name, cron, descriptor, options);
  }

  /** `set`, for a call that is validated already, and that has only what `capture` gives, a principal and headers. */
  async setDescriptor(name: string, cron: string, call: Descriptor, options: ScheduleOptions = {}): Promise<void> {
    const timetable = readTimetable('schedules.set', name, cron, options);
    await this.#ledger.schedules.set(this.stored(timetable, call));
  }

  async list(options: ScheduleListOptions = {}): Promise<ScheduleInfo[]> {
    checkOptions('schedules.list', options, ['after', 'limit']);
    const limit = options.limit === undefined ? Infinity : wholeNumber('schedules.list: "limit"', options.limit, 1);
    return await this.#ledger.schedules.list(options.after === undefined ? '' : checked(options.after), limit);
  }

  async remove(name: string): Promise<ScheduleInfo | undefined> {
    return await this.#ledger.schedules.remove(checked(name));
  }

  async pause(name: string): Promise<ScheduleInfo> {
    return (await this.#ledger.schedules.setPaused(checked(name), true)) ?? unknownSchedule(name);
  }

  async resume(name: string): Promise<ScheduleInfo> {
    return (await this.#ledger.schedules.setPaused(checked(name), false)) ?? unknownSchedule(name);
  }

  async trigger(name: string): Promise<{ id: string }> {
    const { sender, settings } = this.#parts;
    const schedule = (await this.#ledger.schedules.find(checked(name))) ?? unknownSchedule(name);
    return sender.intercept(this.callOf(schedule, settings.now()), async (call) => {
      if (!(await this.#ledger.ticks.recordTriggered(name, call))) unknownSchedule(name);
      sender.announce(call);
      return { id: call.id };
    });
  }

  /** A schedule in the form that the ledger keeps. */
  stored({ name, cron, timeZone, overlap }: Timetable, call: Descriptor): StoredSchedule {
    return { name, cron, timeZone, overlap, body: this.#parts.builder.encode({ ...call }) };
  }

  /** The call for one tick. This process signs it, so it first checks that the schedule was signed too. */
  callOf({ name, body }: StoredSchedule, tick: number): PreparedCall {
    const { builder, settings } = this.#parts;
    const lacksKey = isSigned(body) ? 'it is signed. Set CALLBUS_SIGNING_KEYS as the workers have it.' : undefined;
    const reason = settings.signer ? settings.signer.whyRejected(body) : lacksKey;
    if (reason !== undefined) throw new CallError('unauthenticated', `The schedule ${quote(name)}: ${reason}`);
    const call = decodeDescriptor(body, Infinity);
    const headers = { ...call.headers, 'callbus-schedule': name, 'callbus-tick': writeInstant(tick) };
    return builder.prepare(call, 'send', { headers });
  }

  get #ledger(): NonNullable<SchedulesParts['ledger']> {
    return requireLedger(this.#parts.ledger, 'A schedule');
  }
}

function checked(name: string): string {
  if (isScheduleName(name)) return name;
  throw new TypeError('A schedule\'s name has up to 100 letters, digits, "_.:" and "-".');
}

function unknownSchedule(name: string): never {
  throw new CallError('not_found', `There is no schedule named ${quote(name)} in this namespace.`);
}
