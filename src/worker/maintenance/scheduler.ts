import { messageOf } from '../../call/error-record.js';
import type { Logger } from '../../util/logger.js';
import { admitForDispatch } from '../../ledger/calls/admission.js';
import { isOutage } from '../../storage/batcher.js';
import { noteErrand, type Work } from '../../ledger/outbox/entries.js';
import type { Ledger } from '../../ledger/ledger.js';
import { lockMark, moveMark } from '../../ledger/marks.js';
import { intercepted } from '../../client/send/interception.js';
import { entryOf, type Prepared, type Producer } from '../../client/producer.js';
import { writeInstant } from '../../wire/codec/instant.js';
import type { Schedule } from '../define/schedule.js';

/** How soon a tick whose call was refused is tried again. */
const SECOND_TRY = 60_000;

/** Sends the calls of schedules. Every worker has one, and a mark in the ledger says which ticks are dealt with. */
export class Scheduler {
  /** When each schedule is next worth a look. Until then it costs the ledger nothing. */
  private readonly due: Map<Schedule, number>;

  constructor(
    schedules: readonly Schedule[],
    private readonly producer: Producer,
    private readonly ledger: Ledger,
    private readonly logger: Logger,
  ) {
    this.due = new Map(schedules.map((schedule) => [schedule, -Infinity]));
    for (const { contract } of schedules) if (!producer.contracts.has(contract.name)) producer.learn(contract);
  }

  /** Milliseconds until `fire` has something to do. */
  nextDueIn(): number {
    return Math.max(0, Math.min(...this.due.values()) - this.producer.settings.now());
  }

  /** Sends what is due. It never rejects, and one schedule's failure does not hold up another. */
  async fire(): Promise<void> {
    for (const [schedule, due] of this.due) {
      const now = this.producer.settings.now();
      if (now < due) continue;
      try {
        await this.catchUp(schedule, now);
        this.due.set(schedule, schedule.tickAfter(now));
      } catch (error) {
        // The ledger logs its own outage, and the schedule stays due.
        if (isOutage(error) && !this.ledger.health().ok) return;
        this.logger.error({ schedule: schedule.name }, `A schedule's call was not sent: ${messageOf(error)}`);
        this.due.set(schedule, Math.min(schedule.tickAfter(now), now + SECOND_TRY));
      }
    }
  }

  /** Of the ticks since the mark, only the latest gets a call. A new schedule's mark is now. */
  private async catchUp(schedule: Schedule, now: number): Promise<void> {
    const mark = `schedule:${schedule.name}`;
    const tick = schedule.tickBy(now);
    if (tick <= (await this.ledger.run((site) => lockMark(site, mark, now), 'durable')).at) return;
    const headers = { 'callbus-schedule': schedule.name, 'callbus-tick': writeInstant(tick) };
    const prepared = this.producer.prepare(schedule.descriptor, 'send', { headers });
    await intercepted(this.producer, prepared, (call) => this.claim(mark, tick, call));
  }

  /** The mark moves in the transaction that records the call, so a tick is neither lost nor sent twice. */
  private async claim(mark: string, tick: number, call: Prepared): Promise<void> {
    const { ledger } = this;
    const errand = await ledger.run(function* (site) {
      if (tick <= (yield* lockMark(site, mark, tick)).at) return undefined;
      yield* moveMark(site, mark, tick);
      const work: Work = { ids: [], keys: [] };
      yield* admitForDispatch(site, [entryOf(call)], ledger.options.now(), work, 1);
      return yield* noteErrand(site, work, ledger.errandTime);
    }, 'durable');
    if (!errand) return;
    this.producer.announce(call.descriptor);
    void ledger.courier.dispatch(errand);
  }
}
