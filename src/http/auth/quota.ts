/** Beyond this many clients in one window, new ones share a count, so that a flood cannot fill the memory. */
const MAX_CLIENTS = 10_000;
const OTHERS = Symbol('others');

/** A fixed-window rate limiter: each client gets `limit` uses in `ms`. It needs no timer. */
export class Quota {
  readonly #ms: number;
  readonly #counts = new Map<unknown, { used: number }>();
  #endsAt = 0;

  constructor(
    readonly limit: number,
    ms: number,
  ) {
    this.#ms = ms;
  }

  /** Counts a use, and returns how far the client is now over its limit, or 0. */
  use(client: unknown): number {
    const now = performance.now();
    if (now >= this.#endsAt) {
      this.#counts.clear();
      this.#endsAt = now + this.#ms;
    }
    const count = this.#counts.get(client) ?? this.#open(this.#counts.size < MAX_CLIENTS ? client : OTHERS);
    return Math.max(0, ++count.used - this.limit);
  }

  /** The whole seconds until all counts start again. */
  get secondsLeft(): number {
    return Math.max(1, Math.ceil((this.#endsAt - performance.now()) / 1000));
  }

  #open(client: unknown): { used: number } {
    const count = this.#counts.get(client) ?? { used: 0 };
    this.#counts.set(client, count);
    return count;
  }
}
