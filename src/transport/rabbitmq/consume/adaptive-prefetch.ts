/** With this many packs in flight, the next has arrived by the time that one is done. */
const MIN_MESSAGES = 4;

/**
 * The prefetch that the broker is given. A worker's prefetch counts calls but the broker's counts messages, and a pack
 * is one message of many calls. So the size shrinks when packs arrive, which keeps one worker from taking the whole
 * queue. It grows again for single calls, and when slow calls keep packs unacknowledged.
 */
export class AdaptivePrefetch {
  size: number;
  readonly #prefetch: number;
  #messages = 0;
  #calls = 0;

  constructor(prefetch: number) {
    this.size = this.#prefetch = prefetch;
  }

  received(calls: number): void {
    this.#messages++;
    this.#calls += calls;
  }

  /** The size to use next, from what has arrived since the last call of this method and what is still unsettled. */
  nextSize(held: { readonly messages: number; readonly calls: number }): number {
    const { size } = this;
    const prefetch = this.#prefetch;
    const forArrivals = this.#calls === 0 ? size : Math.ceil((prefetch * this.#messages) / this.#calls);
    const pinned = held.calls < prefetch ? held.messages : 0;
    const nextSize = Math.min(Math.max(forArrivals, MIN_MESSAGES) + pinned, prefetch);
    this.#messages = this.#calls = 0;
    // Changing the prefetch means cancelling and restarting the consumer, so small differences are ignored.
    const tooNarrow = pinned >= size || forArrivals >= Math.min(2 * size, prefetch);
    const tooWide = held.calls > 4 * prefetch && nextSize <= size / 4;
    return tooNarrow || tooWide ? nextSize : size;
  }
}
