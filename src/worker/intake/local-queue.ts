import { Fifo } from '../../util/fifo.js';
import type { Lane } from '../../transport/transport.js';
import type { Job } from '../execute/attempt.js';

/** High calls that may start in a row while a normal one waits. */
const HIGH_STREAK = 4;

/** The calls that a worker holds for one service while its slots are full. */
export class WaitingRoom {
  private readonly lanes: Record<Lane | 'nested', Fifo<Job>> = {
    suspect: new Fifo(),
    nested: new Fifo(),
    high: new Fifo(),
    normal: new Fifo(),
  };
  private streak = 0;

  add(job: Job): void {
    const { lane, isNested } = job.held;
    this.lanes[isNested && lane !== 'suspect' ? 'nested' : lane].push(job);
  }

  nextNested(): Job | undefined {
    return this.lanes.nested.shift();
  }

  /** How many calls of the high lane wait, other than nested requests. */
  get highCount(): number {
    return this.lanes.high.length;
  }

  /** A high call passes the normal ones, but not for ever. */
  next(onlySuspects: boolean): Job | undefined {
    const { suspect, nested, high, normal } = this.lanes;
    if (onlySuspects || suspect.length > 0) return suspect.shift();
    if (nested.length > 0) return nested.shift();
    if (high.length > 0 && (this.streak < HIGH_STREAK || normal.length === 0)) {
      this.streak++;
      return high.shift();
    }
    this.streak = 0;
    return normal.shift();
  }

  /** Takes out the calls that were delivered before this time. */
  remove(heldBefore: number): Job[] {
    const isOld = (job: Job): boolean => job.held.heldSince < heldBefore;
    let old: Job[] = [];
    for (const lane of Object.values(this.lanes)) {
      lane.replace((jobs) => {
        old = old.concat(jobs.filter(isOld));
        return jobs.filter((job) => !isOld(job));
      });
    }
    return old;
  }
}
