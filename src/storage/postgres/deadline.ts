import { formatDuration } from '../../call/duration.js';

/** Ends the waits of one transaction, since a network that silently drops packets never fails a query by itself. */
export class Deadline {
  readonly #passed: Promise<never>;
  #timer: NodeJS.Timeout | undefined;

  constructor(ms: number) {
    this.#passed = new Promise((_resolve, reject) => {
      this.#timer = setTimeout(() => reject(new Error(`no answer in ${formatDuration(Math.round(ms))}`)), ms);
    });
    this.#passed.catch(() => undefined);
  }

  race<T>(answer: Promise<T>): Promise<T> {
    return Promise.race([answer, this.#passed]);
  }

  clear(): void {
    clearTimeout(this.#timer);
  }
}
