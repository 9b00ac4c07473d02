const TICK_MS = 500;
/** Lag explains a lost connection only if the loss is noticed this soon after it. */
const RECENT_MS = 5000;

/** Measures event-loop lag. A blocked loop sends no heartbeats, so the broker closes the connection. */
export class EventLoopLagMonitor {
  #lastTick = performance.now();
  #lag = { length: 0, endedAt: -Infinity };
  readonly #timer = setInterval(() => this.#tick(), TICK_MS).unref();

  /** Milliseconds for which the event loop was blocked just now, or 0. */
  recent(): number {
    this.#tick();
    return this.#lastTick - this.#lag.endedAt < RECENT_MS ? Math.round(this.#lag.length) : 0;
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #tick(): void {
    const now = performance.now();
    if (now - this.#lastTick > 3 * TICK_MS) this.#lag = { length: now - this.#lastTick, endedAt: now };
    this.#lastTick = now;
  }
}
