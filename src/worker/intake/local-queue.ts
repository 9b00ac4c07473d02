import type { Lane } from '../../transport/transport.js';
import { Fifo } from '../../util/fifo.js';
import type { Job } from '../execute/job.js';
import type { Outcome } from '../policy/outcome.js';

/** High-priority calls that may start in a row while a normal one waits. */
const MAX_HIGH_STREAK = 4;

/** A job that waits for a slot. It is woken with why it may not start after all, or with nothing once it has one. */
export interface QueuedJob {
  readonly job: Job;
  readonly wake: (objection: Outcome | undefined | Promise<Outcome | undefined>) => void;
}

/** The calls that a worker has prefetched for one service, and that wait for a slot. */
export class LocalQueue {
  readonly #lanes: Record<Lane | 'nested', Fifo<QueuedJob>> = {
    suspect: new Fifo(),
    nested: new Fifo(),
    high: new Fifo(),
    normal: new Fifo(),
  };
  #highStreak = 0;

  /** How many calls of the high lane wait, other than nested requests. */
  get highCount(): number {
    return this.#lanes.high.length;
  }

  add(queued: QueuedJob): void {
    const { lane, isNested } = queued.job.call;
    this.#lanes[isNested && lane !== 'suspect' ? 'nested' : lane].push(queued);
  }

  /** Suspects go first, then nested requests. High-priority calls pass normal ones, but cannot starve them. */
  next(onlySuspects: boolean): QueuedJob | undefined {
    const { suspect, nested, high, normal } = this.#lanes;
    if (onlySuspects || suspect.length > 0) return suspect.shift();
    if (nested.length > 0) return nested.shift();
    if (high.length > 0 && (this.#highStreak < MAX_HIGH_STREAK || normal.length === 0)) {
      this.#highStreak++;
      return high.shift();
    }
    this.#highStreak = 0;
    return normal.shift();
  }

  nextNested(): QueuedJob | undefined {
    return this.#lanes.nested.shift();
  }

  /** Takes out the calls that were delivered before this time, by `performance.now()`. */
  remove(heldBefore: number): QueuedJob[] {
    const isOld = ({ job }: QueuedJob): boolean => job.call.heldSince < heldBefore;
    let old: QueuedJob[] = [];
    for (const lane of Object.values(this.#lanes)) {
      lane.replace((all) => {
        old = old.concat(all.filter(isOld));
        return all.filter((queued) => !isOld(queued));
      });
    }
    return old;
  }
}
