import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { CallError } from '../call/errors.js';

const MOST_ITEMS = 1000;
const MOST_BYTES = 4 * 1024 * 1024;

interface Waiting<Item, Answer> {
  readonly item: Item;
  readonly bytes: number;
  /** Until when an outage is waited out, by `performance.now()`. */
  readonly until: number;
  /** An earlier try may have been committed. */
  doubtful: boolean;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

/** Whether the database is away, as against refusing. */
export function isOutage(error: unknown): error is CallError {
  return error instanceof CallError && (error.code === 'unavailable' || error.code === 'outcome_unknown');
}

/**
 * Turns many small writes into few transactions. One batch is under way at a time, and the next is what gathered
 * meanwhile, so order is kept and a lone write waits for nobody. The work must be safe to repeat.
 */
export class Batcher<Item, Answer> {
  private waiting: Waiting<Item, Answer>[] = [];
  private working: Promise<void> | undefined;

  constructor(
    private readonly work: (items: Item[]) => Promise<Answer[]>,
    /** Once it is aborted, no outage is waited out. */
    private readonly closing: AbortSignal,
  ) {}

  get busy(): boolean {
    return this.working !== undefined;
  }

  /** `patience` is how many milliseconds the item waits for a database that is away. */
  add(item: Item, patience: number, bytes = 0): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ item, bytes, until: performance.now() + patience, doubtful: false, resolve, reject });
      this.working ??= this.drain();
    });
  }

  async idle(): Promise<void> {
    await this.working;
  }

  private async drain(): Promise<void> {
    let failures = 0;
    await nextTurn();
    while (this.waiting.length > 0) {
      const outage = await this.attempt(this.take());
      if (outage) this.giveUpOnSome(outage);
      failures = outage ? failures + 1 : 0;
      // Those who were just answered usually have more, and should share the next batch.
      await (outage && this.waiting.length > 0 ? sleep(Math.min(25 * 2 ** failures, 500)) : nextTurn());
    }
    this.working = undefined;
  }

  private take(): Waiting<Item, Answer>[] {
    let [count, bytes] = [0, 0];
    while (count < Math.min(this.waiting.length, MOST_ITEMS) && bytes < MOST_BYTES) {
      bytes += this.waiting[count++]?.bytes ?? 0;
    }
    return this.waiting.splice(0, count);
  }

  /** Returns the outage that put the batch back, if there was one. */
  private async attempt(batch: Waiting<Item, Answer>[]): Promise<CallError | undefined> {
    try {
      const answers = await this.work(batch.map(({ item }) => item));
      for (const [index, one] of batch.entries()) one.resolve(answers[index] as Answer);
    } catch (error) {
      if (isOutage(error)) {
        for (const one of batch) one.doubtful ||= error.code === 'outcome_unknown';
        this.waiting = [...batch, ...this.waiting];
        return error;
      }
      // One item that the database refuses must not take its neighbours with it.
      if (batch.length === 1) batch[0]?.reject(error);
      else {
        const later = batch.splice(batch.length >> 1);
        this.waiting = [...later, ...this.waiting];
        return this.attempt(batch);
      }
    }
    return undefined;
  }

  private giveUpOnSome({ message }: CallError): void {
    const now = this.closing.aborted ? Infinity : performance.now();
    const errors = [new CallError('unavailable', message), new CallError('outcome_unknown', message)];
    for (const one of this.waiting) if (one.until <= now) one.reject(errors[Number(one.doubtful)]);
    this.waiting = this.waiting.filter(({ until }) => until > now);
  }
}
