import { MAX_TIMER_MS } from './timers.js';

/** How a wait ends when nobody has ended it. */
export type WaitEnd = 'timeout' | 'aborted';

/** A wait that ends once: when it is told to, when its time is up, or when one of its signals is aborted. */
export class Wait<T> {
  readonly answer: Promise<T | WaitEnd>;
  #resolve!: (answer: T | WaitEnd) => void;
  readonly #timer: NodeJS.Timeout | undefined;
  readonly #signals: readonly AbortSignal[];
  readonly #onEnd: () => void;

  /** `onEnd` may be called more than once. A signal that is aborted already is the caller's to look at. */
  constructor(ms: number, signals: readonly AbortSignal[], onEnd: () => void) {
    this.answer = new Promise((resolve) => (this.#resolve = resolve));
    this.#timer = ms === Infinity ? undefined : setTimeout(() => this.end('timeout'), Math.min(ms, MAX_TIMER_MS));
    this.#signals = signals;
    this.#onEnd = onEnd;
    for (const signal of signals) signal.addEventListener('abort', this);
  }

  end(answer: T | WaitEnd): void {
    clearTimeout(this.#timer);
    for (const signal of this.#signals) signal.removeEventListener('abort', this);
    this.#onEnd();
    this.#resolve(answer);
  }

  /** What a signal calls. */
  handleEvent(): void {
    this.end('aborted');
  }
}
