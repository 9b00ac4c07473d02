import { setTimeout as sleep } from 'node:timers/promises';
import { settlesWithin } from '../../call/duration.js';
import { messageOf } from '../../call/error-record.js';
import { pruneActivity } from '../../ledger/stats/activity.js';
import { isOutage } from '../../storage/batcher.js';
import type { Ledger } from '../../ledger/ledger.js';
import { prune, readEndings } from '../../ledger/calls/search.js';
import { beat, HEARTBEAT, leave, type Report } from '../../ledger/workers.js';
import type { Floor } from '../execute/active-attempts.js';
import type { Journal } from '../settle/call-claims.js';

const PRUNED_AT_ONCE = 1000;

export interface Household {
  readonly journal: Journal;
  readonly floor: Floor;
  /** Milliseconds for which a call that has ended is kept. */
  readonly retention: number;
  readonly report: () => Report;
}

/** What every worker with a ledger does on the side. Any number of them may do it at once. */
export class Housekeeping {
  private readonly ending = new AbortController();
  private readonly chores: Promise<void>[] = [];
  private readonly ledger: Ledger;

  constructor(private readonly house: Household) {
    this.ledger = house.journal.ledger;
  }

  /** Other workers must be able to see that this one lives before it claims a call. */
  async start(): Promise<void> {
    const { signal } = this.ending;
    await this.attempt(() => this.beat());
    this.every(HEARTBEAT, () => this.beat());
    this.every(HEARTBEAT, () => this.house.journal.activity.save());
    this.every(60_000, () => this.ledger.run((site) => pruneActivity(site, this.ledger.options.now()), 'write'));
    this.every(250, () => this.heedCancellations());
    this.every(250, () => this.ledger.courier.relay(signal));
    this.every(5000, () => this.ledger.parked.drainIfPossible());
    this.every(Math.min(Math.max(this.house.retention / 4, 250), 60_000), () => this.prune());
  }

  /** Repeats a chore, with a pause between runs, until the worker stops. */
  every(pause: number, chore: () => Promise<unknown>): void {
    const { signal } = this.ending;
    const repeat = async (): Promise<void> => {
      while (await sleep(pause, true, { signal, ref: false }).catch(() => false)) {
        if (this.ledger.closing.aborted) return;
        await this.attempt(chore);
      }
    };
    this.chores.push(repeat());
  }

  async stop(): Promise<void> {
    this.ending.abort();
    const { worker, activity } = this.house.journal;
    const saved = this.attempt(() => activity.save());
    const left = Promise.all(this.chores).then(() => this.ledger.run((site) => leave(site, worker), 'write'));
    await settlesWithin(Promise.allSettled([saved, left]), 1000);
  }

  private async attempt(chore: () => Promise<unknown>): Promise<void> {
    try {
      await chore();
    } catch (error) {
      // An outage is logged once, where it is met.
      if (!isOutage(error) && !this.ending.signal.aborted) this.ledger.options.logger.error(messageOf(error));
    }
  }

  private beat(): Promise<unknown> {
    return this.ledger.run((site) => beat(site, this.house.journal.worker, this.house.report()), 'write');
  }

  private async heedCancellations(): Promise<void> {
    const attempts = [...this.house.floor.attempts];
    if (attempts.length === 0) return;
    const endings = await this.ledger.run(
      (site) =>
        readEndings(
          site,
          attempts.map(({ id }) => id),
        ),
      'read',
    );
    for (const attempt of attempts) if (endings.get(attempt.id)?.status === 'cancelled') attempt.cancel();
  }

  private async prune(): Promise<void> {
    const before = this.ledger.options.now() - this.house.retention;
    for (let pruned = PRUNED_AT_ONCE; pruned === PRUNED_AT_ONCE && !this.ending.signal.aborted;) {
      pruned = await this.ledger.run((site) => prune(site, before, PRUNED_AT_ONCE), 'write');
    }
  }
}
