import { MAX_TIMER, milliseconds, type Duration } from '../../call/duration.js';
import { checkOptions, wholeNumber } from '../../util/options.js';

/** When a service stops taking calls, and for how long. */
export interface BreakerOptions {
  /** Failures in a row that open the breaker. Default: 5. */
  failures?: number;
  /** How long it stays open before one call probes the target. Default: 10 s. */
  coolDown?: Duration;
}

export interface BreakerPolicy {
  readonly failures: number;
  readonly coolDown: number;
}

export type BreakerState = 'closed' | 'open' | 'probing';

/** After this long the calls themselves may be what fails, and they must be able to reach their last attempt. */
const LONGEST_EXCUSE = 3_600_000;

export function readBreaker(where: string, options: BreakerOptions): BreakerPolicy {
  checkOptions(`${where}: breaker`, options, ['failures', 'coolDown']);
  return {
    failures: wholeNumber(`${where}: "breaker.failures"`, options.failures ?? 5, 1),
    coolDown: Math.min(milliseconds(options.coolDown ?? '10s', `${where}: "breaker.coolDown"`), MAX_TIMER),
  };
}

/** Tells an outage of one service's target from the failure of a call. */
export class Breaker {
  state: BreakerState = 'closed';
  private failures = 0;
  private openedAt = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly policy: BreakerPolicy,
    private readonly onChange: (state: BreakerState) => void,
  ) {}

  /** The target answered, even if with a fault. A straggler from before the outage proves nothing. */
  succeeded(): void {
    this.failures = 0;
    if (this.state === 'probing') this.become('closed');
  }

  /** Returns whether the failure is put down to the outage, and so costs the call no attempt. */
  failed(now: number): boolean {
    if (this.state === 'closed') {
      if (++this.failures < this.policy.failures) return false;
      this.openedAt = now;
      this.open();
      return false;
    }
    if (this.state === 'probing') this.open();
    return now - this.openedAt < LONGEST_EXCUSE;
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private open(): void {
    this.become('open');
    this.timer = setTimeout(() => {
      this.become('probing');
    }, this.policy.coolDown).unref();
  }

  private become(state: BreakerState): void {
    this.state = state;
    this.onChange(state);
  }
}
