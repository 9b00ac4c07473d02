/** Beyond this many keys in one window, new ones share a count, so that strangers cannot fill the memory. */
const MOST_KEYS = 10_000;
const OTHERS = Symbol('others');

/** Allows each key `limit` uses in a window of `ms`. It has no timer, and a use costs one look-up. */
export class Quota {
  private readonly counts = new Map<unknown, { used: number }>();
  private endsAt = 0;

  constructor(
    readonly limit: number,
    private readonly ms: number,
  ) {}

  /** Counts a use, and says by how many the key is now over its limit: 0 if it is not. */
  use(key: unknown): number {
    const now = performance.now();
    if (now >= this.endsAt) {
      this.counts.clear();
      this.endsAt = now + this.ms;
    }
    const count = this.counts.get(key) ?? this.open(this.counts.size < MOST_KEYS ? key : OTHERS);
    return Math.max(0, ++count.used - this.limit);
  }

  /** The whole seconds until all counts start again. */
  get secondsLeft(): number {
    return Math.max(1, Math.ceil((this.endsAt - performance.now()) / 1000));
  }

  private open(key: unknown): { used: number } {
    const count = this.counts.get(key) ?? { used: 0 };
    this.counts.set(key, count);
    return count;
  }
}
