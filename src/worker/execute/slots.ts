import { WaitGroup } from '../../util/wait-group.js';

/** The slots that are taken in one worker, over all its services, and whether ordinary calls may take more. */
export class WorkerSlots {
  readonly taken = new WaitGroup();
  /** While a suspect needs the process to itself, no other call starts. */
  reserved = false;
  readonly #listeners: (() => void)[] = [];

  onReopen(listener: () => void): void {
    this.#listeners.push(listener);
  }

  reopen(): void {
    this.reserved = false;
    for (const listener of this.#listeners) listener();
  }
}

/**
 * Counts the slots of one service that running calls have taken.
 *
 * A call that waits for a request of its own lends its slot, and only a nested request may borrow it. Without that, a
 * service whose calls request the same service, directly or through another, would wait for itself once it is full.
 */
export class ServiceSlots {
  taken = 0;
  /** How many of the taken slots are lent. */
  lent = 0;
  /** Told whenever a slot is lent. */
  readonly onLend: (() => void)[];
  readonly #worker: WorkerSlots;
  readonly #onFree: () => void;

  /** `onFree` is told whenever a slot is released or lent. */
  constructor(worker: WorkerSlots, onFree: () => void) {
    this.onLend = [onFree];
    this.#worker = worker;
    this.#onFree = onFree;
  }

  take(): Slot {
    this.taken++;
    this.#worker.taken.add();
    return new Slot(this);
  }

  /** Only a slot calls this. */
  free(): void {
    this.taken--;
    this.#worker.taken.done();
    this.#onFree();
  }
}

/** The slot of one attempt. */
export class Slot {
  released = false;
  /** Gives back what the call holds across all workers, if it holds anything. */
  onRelease: (() => void) | undefined;
  readonly #slots: ServiceSlots;
  #requests = 0;

  constructor(slots: ServiceSlots) {
    this.#slots = slots;
  }

  /** The slot is lent for as long as any of the attempt's requests is open. The returned function ends one of them. */
  lend(): () => void {
    if (this.#requests++ === 0 && !this.released) {
      this.#slots.lent++;
      for (const listener of this.#slots.onLend) listener();
    }
    return () => {
      if (--this.#requests === 0 && !this.released) this.#slots.lent--;
    };
  }

  release(): void {
    if (this.#requests > 0) this.#slots.lent--;
    this.released = true;
    this.onRelease?.();
    this.#slots.free();
  }
}
