/**
 * Counts the slots of one service that running calls have taken.
 *
 * A call that waits for a request of its own lends its slot, and only a nested request may borrow it. Without that, a
 * service whose calls request the same service, directly or through another, would wait for itself once it is full.
 */
export class Slots {
  taken = 0;
  /** How many of the taken slots are lent. */
  lent = 0;
  /** Told whenever a slot is lent. */
  readonly onLend: (() => void)[];

  constructor(onLend: () => void) {
    this.onLend = [onLend];
  }

  take(): Slot {
    this.taken++;
    return new Slot(this);
  }
}

/** The slot of one attempt. */
export class Slot {
  released = false;
  readonly #slots: Slots;
  #requests = 0;

  constructor(slots: Slots) {
    this.#slots = slots;
  }

  /** The slot is lent for as long as any of the attempt's requests is open. The returned function ends one of them. */
  lend(): () => void {
    if (this.#requests++ === 0 && !this.released) {
      this.#slots.lent++;
      // Not at once: the borrower would start in the middle of the lender's own code.
      for (const listener of this.#slots.onLend) queueMicrotask(listener);
    }
    return () => {
      if (--this.#requests === 0 && !this.released) this.#slots.lent--;
    };
  }

  release(): void {
    if (this.#requests > 0) this.#slots.lent--;
    this.#slots.taken--;
    this.released = true;
  }
}
