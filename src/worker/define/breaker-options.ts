import { milliseconds, type Duration } from '../../call/duration.js';
import { checkOptions, wholeNumber } from '../../util/options.js';
import { MAX_TIMER_MS } from '../../util/timers.js';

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

export function readBreaker(where: string, options: BreakerOptions): BreakerPolicy {
  checkOptions(`${where}: breaker`, options, ['failures', 'coolDown']);
  return {
    failures: wholeNumber(`${where}: "breaker.failures"`, options.failures ?? 5, 1),
    coolDown: Math.min(milliseconds(options.coolDown ?? '10s', `${where}: "breaker.coolDown"`), MAX_TIMER_MS),
  };
}
