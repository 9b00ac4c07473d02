import type { BreakerPolicy } from '../define/breaker-options.js';

export type BreakerState = 'closed' | 'open' | 'probing';

/** After this long the calls themselves may be what fails. Failures then cost attempts again, so that they get parked. */
const MAX_OUTAGE_MS = 3_600_000;

/** Tells an outage of one service's target from the failure of a call. */
export class Breaker {
  state: BreakerState = 'closed';
  #failures = 0;
  #openedAt = 0;
  #timer: NodeJS.Timeout | undefined;
  readonly #policy: BreakerPolicy;
  readonly #onChange: (state: BreakerState) => void;

  constructor(policy: BreakerPolicy, onChange: (state: BreakerState) => void) {
    this.#policy = policy;
    this.#onChange = onChange;
  }

  /** The target answered, even if with a fault. Only the probe closes the breaker: other calls began before the outage. */
  succeeded(): void {
    this.#failures = 0;
    if (this.state === 'probing') this.#become('closed');
  }

  /** Returns whether the failure is put down to the outage, and so costs the call no attempt. */
  failed(now: number): boolean {
    if (this.state === 'closed') {
      if (++this.#failures < this.#policy.failures) return false;
      this.#openedAt = now;
      this.#open();
      return false;
    }
    if (this.state === 'probing') this.#open();
    return now - this.#openedAt < MAX_OUTAGE_MS;
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  #open(): void {
    this.#become('open');
    this.#timer = setTimeout(() => {
      this.#become('probing');
    }, this.#policy.coolDown).unref();
  }

  #become(state: BreakerState): void {
    this.state = state;
    this.#onChange(state);
  }
}
