import { messageOf } from '../../call/error-record.js';
import type { Producer } from '../../client/producer.js';
import type { Ledger } from '../../ledger/ledger.js';
import { isOutage } from '../../storage/database.js';
import type { Logger } from '../../util/logger.js';
import { writeInstant } from '../../wire/codec/instant.js';
import type { Schedule } from '../define/schedule.js';

/** How soon a tick whose call was refused is tried again. */
const RETRY_MS = 60_000;

type SchedulerParts = Pick<Producer, 'settings' | 'contracts' | 'builder' | 'sender'>;

/** Sends the calls of schedules. Every worker has one, and the ledger lets only the first of them send each tick. */
export class Scheduler {
  readonly #parts: SchedulerParts;
  readonly #ledger: Ledger;
  readonly #logger: Logger;
  /** When each schedule has its next tick. Until then it costs the ledger nothing. */
  readonly #due: Map<Schedule, number>;

  constructor(schedules: readonly Schedule[], parts: SchedulerParts, ledger: Ledger, logger: Logger) {
    this.#parts = parts;
    this.#ledger = ledger;
    this.#logger = logger;
    this.#due = new Map(schedules.map((schedule) => [schedule, -Infinity]));
    for (const { contract } of schedules) if (!parts.contracts.has(contract.name)) parts.contracts.learn(contract);
  }

  /** Milliseconds until `fire` has something to do. */
  nextDueIn(): number {
    return Math.max(0, Math.min(...this.#due.values()) - this.#parts.settings.now());
  }

  /** Sends what is due. It never rejects, and one schedule's failure does not hold up another. */
  async fire(): Promise<void> {
    for (const [schedule, due] of this.#due) {
      const now = this.#parts.settings.now();
      if (now < due) continue;
      try {
        await this.#catchUp(schedule, now);
        this.#due.set(schedule, schedule.tickAfter(now));
      } catch (error) {
        // The ledger logs its own outage, and the schedule stays due.
        if (isOutage(error) && !this.#ledger.health().ok) return;
        this.#logger.error(
          { event: 'tick_failed', schedule: schedule.name },
          `A schedule's call was not sent: ${messageOf(error)}`,
        );
        this.#due.set(schedule, Math.min(schedule.tickAfter(now), now + RETRY_MS));
      }
    }
  }

  /** Of the ticks that have not been dealt with, only the latest gets a call. */
  async #catchUp(schedule: Schedule, now: number): Promise<void> {
    const { builder, sender } = this.#parts;
    const tick = schedule.tickBy(now);
    if (tick <= (await this.#ledger.lastTick(schedule.name, now))) return;
    const headers = { 'callbus-schedule': schedule.name, 'callbus-tick': writeInstant(tick) };
    await sender.intercept(builder.prepare(schedule.descriptor, 'send', { headers }), async (call) => {
      if (await this.#ledger.recordTick(schedule.name, tick, call)) sender.announce(call.descriptor);
    });
  }
}
