import { Ticks } from '../../call/cron.js';
import { messageOf } from '../../call/error-record.js';
import type { Producer } from '../../client/producer.js';
import type { PreparedCall } from '../../client/send/builder.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { StoredSchedule } from '../../ledger/schedules/rows.js';
import type { DueSchedule, Tick } from '../../ledger/schedules/ticks.js';
import { isOutage } from '../../storage/database.js';
import type { Logger } from '../../util/logger.js';
import type { Schedule } from '../define/schedule.js';

/** How soon a declared schedule's tick whose call was refused is tried again. */
const RETRY_MS = 60_000;
const MAX_BATCH = 200;

type SchedulerParts = Pick<Producer, 'settings' | 'contracts' | 'schedules' | 'sender'>;

interface Declared {
  readonly schedule: StoredSchedule;
  readonly ticks: Ticks;
  /** Its next tick. Until then it costs the ledger nothing. */
  due: number;
}

/**
 * Sends the calls of schedules. Every worker has one, and the ledger lets only the first of them send each tick. Of the
 * ticks that a schedule has missed, only the latest gets a call.
 */
export class Scheduler {
  readonly #parts: SchedulerParts;
  readonly #ledger: Ledger;
  readonly #logger: Logger;
  readonly #declared: readonly Declared[];
  #isNoted: boolean;

  /** `schedules` are those in the app's code. */
  constructor(schedules: readonly Schedule[], parts: SchedulerParts, ledger: Ledger, logger: Logger) {
    this.#parts = parts;
    this.#ledger = ledger;
    this.#logger = logger;
    this.#declared = schedules.map((one) => ({
      schedule: parts.schedules.stored(one, one.descriptor),
      ticks: new Ticks(one),
      due: -Infinity,
    }));
    this.#isNoted = schedules.length === 0;
    for (const { contract } of schedules) if (!parts.contracts.has(contract.name)) parts.contracts.learn(contract);
  }

  /** Milliseconds until a schedule of either kind has a tick. */
  async nextDueIn(): Promise<number> {
    const [stored] = await this.#ledger.ticks.due(Number.MAX_SAFE_INTEGER, 1);
    const next = Math.min(stored?.dueAt ?? Infinity, ...this.#declared.map(({ due }) => due));
    return Math.max(0, next - this.#parts.settings.now());
  }

  /** Sends what is due of the app's own schedules. It never rejects, and one schedule's failure does not hold up another. */
  async fireDeclared(): Promise<void> {
    for (const declared of this.#declared) {
      const now = this.#parts.settings.now();
      if (now < declared.due) continue;
      try {
        await this.#catchUp(declared, now);
        declared.due = declared.ticks.after(now);
      } catch (error) {
        // The ledger logs its own outage, and the schedule stays due.
        if (isOutage(error) && !this.#ledger.health().ok) return;
        this.#logFailure(declared.schedule, error);
        declared.due = Math.min(declared.ticks.after(now), now + RETRY_MS);
      }
    }
  }

  /** Sends what is due of the schedules that were set at run time. */
  async fireStored(stopping?: AbortSignal): Promise<void> {
    for (let count = MAX_BATCH; count === MAX_BATCH && !stopping?.aborted;) {
      const now = this.#parts.settings.now();
      const due = await this.#ledger.ticks.due(now, MAX_BATCH);
      if ((count = due.length) === 0) return;
      const ticks = await Promise.all(due.map((schedule) => this.#tickOf(schedule, now)));
      const recorded = await this.#ledger.ticks.record(ticks);
      for (const [at, { call }] of ticks.entries()) if (call && recorded[at]) this.#parts.sender.announce(call);
    }
  }

  async #catchUp({ schedule, ticks }: Declared, now: number): Promise<void> {
    const { schedules, sender } = this.#parts;
    if (!this.#isNoted) await this.#ledger.schedules.declare(this.#declared.map((one) => one.schedule));
    this.#isNoted = true;
    const tick = ticks.by(now);
    if (tick <= (await this.#ledger.ticks.lastDeclared(schedule.name, now))) return;
    await sender.intercept(schedules.callOf(schedule, tick), async (call) => {
      if (await this.#ledger.ticks.recordDeclared(schedule.name, tick, call)) sender.announce(call);
    });
  }

  /** A tick whose call is refused is passed over. If it stayed due, enough of them would keep all others from their turn. */
  async #tickOf(schedule: DueSchedule, now: number): Promise<Tick & { call: PreparedCall | undefined }> {
    const { schedules, sender } = this.#parts;
    const at = Math.max(schedule.dueAt, new Ticks(schedule).by(now));
    try {
      return {
        schedule,
        at,
        call: await sender.intercept(schedules.callOf(schedule, at), (call) => Promise.resolve(call)),
      };
    } catch (error) {
      this.#logFailure(schedule, error);
      return { schedule, at, call: undefined };
    }
  }

  #logFailure({ name }: StoredSchedule, error: unknown): void {
    this.#logger.error({ event: 'tick_failed', schedule: name }, `A schedule's call was not sent: ${messageOf(error)}`);
  }
}
