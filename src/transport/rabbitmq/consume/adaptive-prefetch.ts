/** Enough packs that the next has come by the time that one is done. */
const FEWEST_MESSAGES = 4;

/**
 * How many messages the broker may send ahead. A worker's prefetch counts calls and the broker's counts messages, so
 * the window narrows once packs pile up. It widens again for lone calls, and for packs that are held by a slow call.
 */
export class Window {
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

  /** The size that it should have, by what has arrived since it was last asked and by what is held now. */
  wanted(held: { readonly messages: number; readonly calls: number }): number {
    const { size } = this;
    const prefetch = this.#prefetch;
    const forFlow = this.#calls === 0 ? size : Math.ceil((prefetch * this.#messages) / this.#calls);
    const pinned = held.calls < prefetch ? held.messages : 0;
    const wanted = Math.min(Math.max(forFlow, FEWEST_MESSAGES) + pinned, prefetch);
    this.#messages = this.#calls = 0;
    // Each change takes a new consumer, so a small difference is not worth one.
    const tooNarrow = pinned >= size || forFlow >= Math.min(2 * size, prefetch);
    const tooWide = held.calls > 4 * prefetch && wanted <= size / 4;
    return tooNarrow || tooWide ? wanted : size;
  }
}
