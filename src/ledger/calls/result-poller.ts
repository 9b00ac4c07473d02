import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_TIMER_MS, settlesWithin } from '../../util/timers.js';
import { Wait } from '../../util/wait.js';

/** How a wait for a call's end came out: with its stored outcome, or why there is none. */
export type PolledEnd = { readonly outcome: string } | 'unknown' | 'timeout' | 'aborted' | 'closed';

type ReadStates = (ids: string[]) => Promise<Map<string, { outcome: string | undefined }>>;

const MIN_PAUSE_MS = 2;
const MAX_PAUSE_MS = 50;
const LAST_READ_MS = 1000;
const MAX_IDS = 1000;

/** Waits for calls to end, with one query for all who wait. Polling works through any pooler, and survives any outage. */
export class ResultPoller {
  readonly #waits = new Map<string, Set<Wait<PolledEnd>>>();
  #polling = false;
  #pause = MIN_PAUSE_MS;
  readonly #read: ReadStates;
  readonly #closing: AbortSignal;

  constructor(read: ReadStates, closing: AbortSignal) {
    this.#read = read;
    this.#closing = closing;
    closing.addEventListener('abort', () => {
      for (const id of this.#waits.keys()) this.#tell(id, 'closed');
    });
  }

  until(id: string, ms: number, signals: readonly AbortSignal[]): Promise<PolledEnd> {
    if (this.#closing.aborted) return Promise.resolve('closed');
    if (signals.some(({ aborted }) => aborted)) return Promise.resolve('aborted');
    const waits = this.#waits.get(id) ?? new Set();
    const wait = new Wait<PolledEnd>(ms > MAX_TIMER_MS ? Infinity : ms, signals, () => {
      if (waits.delete(wait) && waits.size === 0) this.#waits.delete(id);
    });
    this.#waits.set(id, waits.add(wait));
    this.#pause = MIN_PAUSE_MS;
    if (!this.#polling) void this.#poll();
    return wait.answer;
  }

  /** Like `until`, but a wait that was shorter than one poll still sees a call that has ended. */
  async untilOrLastRead(id: string, ms: number, signals: readonly AbortSignal[]): Promise<PolledEnd> {
    const end = await this.until(id, ms, signals);
    if (end !== 'timeout') return end;
    const reading = this.#read([id]).catch(() => undefined);
    const found = (await settlesWithin(reading, LAST_READ_MS)) ? await reading : undefined;
    const outcome = found?.get(id)?.outcome;
    if (outcome !== undefined) return { outcome };
    return found?.size === 0 ? 'unknown' : 'timeout';
  }

  async #poll(): Promise<void> {
    this.#polling = true;
    while (this.#waits.size > 0) {
      const [ids, began] = [[...this.#waits.keys()], performance.now()];
      for (let from = 0; from < ids.length; from += MAX_IDS) await this.#check(ids.slice(from, from + MAX_IDS));
      // However many wait, reading takes at most a third of the time.
      const rest = Math.min(2 * (performance.now() - began), 1000);
      if (this.#waits.size > 0) await sleep(Math.max(this.#pause, rest));
      this.#pause = Math.min(this.#pause * 1.5, MAX_PAUSE_MS);
    }
    this.#polling = false;
  }

  async #check(ids: string[]): Promise<void> {
    const found = await this.#read(ids).catch(() => undefined);
    for (const id of found ? ids : []) {
      const { outcome } = found?.get(id) ?? {};
      if (outcome !== undefined) this.#tell(id, { outcome });
      else if (!found?.has(id)) this.#tell(id, 'unknown');
    }
  }

  #tell(id: string, end: PolledEnd): void {
    for (const wait of this.#waits.get(id) ?? []) wait.end(end);
  }
}
