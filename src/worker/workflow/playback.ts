import type { RecordedStep } from '../../ledger/workflow/types.js';
import type { Operation } from './operation.js';

/*
 * A method is given its steps' outcomes one at a time, in the recorded order, with a turn of the event loop after each. It
 * has then done all that follows from one outcome before it sees the next, so races and branches go the same way in every run.
 *
 * When it awaits a step and no outcome is left to give, it is suspended. JavaScript cannot say whether it also awaits
 * something else. If it has just begun to await a pending step, it is taken to be blocked. If not, as after a race whose
 * loser is still pending, it gets a moment to go on by itself. Should it go on after all once it is suspended, the run has
 * it resumed with a longer quiet time, so a wrong guess costs a replay. Only if the process
 * ends before that does the call stay asleep until one of its steps ends.
 */

const LINGER_MS = 50;

export interface PlaybackParts {
  /** Milliseconds for which the method must have been quiet before it counts as blocked. */
  readonly quiet: number;
  /** Whether work is under way that the run knows of, such as a `once`. `nudge` must be called when it ends. */
  readonly isBusy: () => boolean;
  readonly give: (operation: Operation) => void;
  readonly onBlocked: () => void;
}

/** Decides when a run's method is given its next outcome, and when it is blocked. */
export class Playback {
  readonly #parts: PlaybackParts;
  /** The operations that have an outcome and have not been given it, by position. */
  readonly #ready = new Map<number, Operation>();
  /** The recorded positions, in order, and how many of them have been given or passed over. */
  readonly #order: number[] = [];
  #passed = 0;
  /** The ready positions that were passed over before the method came to their steps, lowest first. */
  readonly #behind: number[] = [];
  /** How many operations are awaited, and have not been given their outcome. */
  #awaited = 0;
  #hasJustAwaited = false;
  #hasLingered = false;
  #stopped = false;
  #next: NodeJS.Immediate | undefined;
  #linger: NodeJS.Timeout | undefined;

  constructor(parts: PlaybackParts) {
    this.#parts = parts;
  }

  get isAwaiting(): boolean {
    return this.#awaited > 0;
  }

  load(history: readonly RecordedStep[]): void {
    for (const position of history.flatMap((step) => step.position ?? []).sort((a, b) => a - b))
      this.#order.push(position);
  }

  /** The position for the outcome of a `once`, which comes after all others. */
  nextPosition(): number {
    const position = (this.#order.at(-1) ?? 0) + 1;
    this.#order.push(position);
    return position;
  }

  add(operation: Operation, position: number): void {
    this.#ready.set(position, operation);
    if (position < (this.#order[this.#passed] ?? Infinity))
      this.#behind.splice(this.#behind.findLastIndex((other) => other < position) + 1, 0, position);
    this.nudge();
  }

  noteAwait(): void {
    this.#awaited++;
    this.#hasJustAwaited = true;
    this.nudge();
  }

  /** Says that an operation has been settled, by `give` or otherwise. */
  noteSettled({ isAwaited }: Operation): void {
    if (isAwaited) this.#awaited--;
    this.#hasJustAwaited = false;
    this.nudge();
  }

  /** Says that something has happened, after which the method may be able to go on, or may be blocked. */
  readonly nudge = (): void => {
    clearTimeout(this.#linger);
    this.#hasLingered = false;
    if (!this.#stopped) this.#next ??= setImmediate(this.#advance);
  };

  stop(): void {
    this.#stopped = true;
    clearImmediate(this.#next);
    clearTimeout(this.#linger);
  }

  readonly #advance = (): void => {
    this.#next = undefined;
    // While the method awaits no step it is doing something else, and how long that takes must not change what it sees.
    if (this.#awaited === 0) return;
    const head = this.#behind.shift() ?? this.#order[this.#passed] ?? Infinity;
    if (this.#ready.has(head)) {
      this.#give(head);
      return;
    }
    if (this.#parts.isBusy()) return;
    const wait = Math.max(this.#parts.quiet, this.#hasJustAwaited && this.#ready.size === 0 ? 0 : LINGER_MS);
    if (wait > 0 && !this.#hasLingered) {
      this.#hasLingered = true;
      this.#linger = setTimeout(this.#advance, wait);
    } else if (this.#ready.size === 0) this.#parts.onBlocked();
    // The next outcome in the record is of a step that the method has not come to, as when its code has changed.
    else this.#give([...this.#ready.keys()].reduce((a, b) => Math.min(a, b)));
  };

  #give(position: number): void {
    const operation = this.#ready.get(position) as Operation;
    this.#ready.delete(position);
    while ((this.#order[this.#passed] ?? Infinity) <= position) this.#passed++;
    this.#parts.give(operation);
  }
}
