/** Enough packs that the next has come by the time that one is done. */
const FEWEST_MESSAGES = 4;

/**
 * How many messages the broker may send ahead. A worker's prefetch counts calls and the broker's counts messages, so
 * the window narrows while packs arrive. It widens again for lone calls, and for packs that are held by a slow call.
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

  /** Judges by what has arrived since it was last asked and by what is held now. Returns whether the size has changed. */
  adjust(held: { readonly messages: number; readonly calls: number }): boolean {
    const { size } = this;
    const forFlow = this.#calls === 0 ? size : Math.ceil((this.#prefetch * this.#messages) / this.#calls);
    const pinned = held.calls < this.#prefetch ? held.messages : 0;
    const wanted = Math.min(Math.max(forFlow, FEWEST_MESSAGES) + pinned, this.#prefetch);
    this.#messages = this.#calls = 0;
    // Each change takes a new consumer, so a small difference is not worth one.
    if (pinned >= size || forFlow >= Math.min(2 * size, this.#prefetch) || wanted <= size / 4) this.size = wanted;
    return this.size !== size;
  }
}
