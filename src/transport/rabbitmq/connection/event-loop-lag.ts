const TICK = 500;
/** A stall explains a lost connection only if the loss is noticed this soon after it. */
const RECENT = 5000;

/** Notices when the event loop has been blocked, which silences heartbeats. */
export class StallWatch {
  #lastTick = performance.now();
  #stall = { length: 0, endedAt: -Infinity };
  readonly #timer = setInterval(() => this.#tick(), TICK).unref();

  /** Milliseconds for which the event loop was blocked just now, or 0. */
  recent(): number {
    this.#tick();
    return this.#lastTick - this.#stall.endedAt < RECENT ? Math.round(this.#stall.length) : 0;
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #tick(): void {
    const now = performance.now();
    if (now - this.#lastTick > 3 * TICK) this.#stall = { length: now - this.#lastTick, endedAt: now };
    this.#lastTick = now;
  }
}
