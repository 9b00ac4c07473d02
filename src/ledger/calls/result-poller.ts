import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_TIMER, settlesWithin } from '../../call/duration.js';
import { Wait } from '../../util/wait.js';

/** How a wait for a call's end came out: with its stored outcome, or why there is none. */
export type Sighting = { readonly outcome: string } | 'unknown' | 'timeout' | 'aborted' | 'closed';

type Look = (ids: string[]) => Promise<Map<string, { outcome: string | undefined }>>;

const FIRST_PAUSE = 2;
const LONGEST_PAUSE = 50;
const LAST_LOOK = 1000;
const IDS_AT_ONCE = 1000;

/** Waits for calls to end, with one query for all who wait. Polling works through any pooler, and survives any outage. */
export class Watch {
  private readonly waits = new Map<string, Set<Wait<Sighting>>>();
  private polling = false;
  private pause = FIRST_PAUSE;

  constructor(
    private readonly look: Look,
    private readonly closing: AbortSignal,
  ) {
    closing.addEventListener('abort', () => {
      for (const id of this.waits.keys()) this.tell(id, 'closed');
    });
  }

  until(id: string, ms: number, signals: readonly AbortSignal[]): Promise<Sighting> {
    if (this.closing.aborted) return Promise.resolve('closed');
    if (signals.some(({ aborted }) => aborted)) return Promise.resolve('aborted');
    const waits = this.waits.get(id) ?? new Set();
    const wait = new Wait<Sighting>(ms > MAX_TIMER ? Infinity : ms, signals, () => {
      if (waits.delete(wait) && waits.size === 0) this.waits.delete(id);
    });
    this.waits.set(id, waits.add(wait));
    this.pause = FIRST_PAUSE;
    if (!this.polling) void this.poll();
    return wait.answer;
  }

  /** Like `until`, but a wait that was shorter than one look still sees a call that has ended. */
  async untilSeen(id: string, ms: number, signals: readonly AbortSignal[]): Promise<Sighting> {
    const sighting = await this.until(id, ms, signals);
    if (sighting !== 'timeout') return sighting;
    const looking = this.look([id]).catch(() => undefined);
    const found = (await settlesWithin(looking, LAST_LOOK)) ? await looking : undefined;
    const outcome = found?.get(id)?.outcome;
    if (outcome !== undefined) return { outcome };
    return found?.size === 0 ? 'unknown' : 'timeout';
  }

  private async poll(): Promise<void> {
    this.polling = true;
    while (this.waits.size > 0) {
      const [ids, began] = [[...this.waits.keys()], performance.now()];
      for (let from = 0; from < ids.length; from += IDS_AT_ONCE) await this.check(ids.slice(from, from + IDS_AT_ONCE));
      // However many wait, looking takes at most a third of the time.
      const rest = Math.min(2 * (performance.now() - began), 1000);
      if (this.waits.size > 0) await sleep(Math.max(this.pause, rest));
      this.pause = Math.min(this.pause * 1.5, LONGEST_PAUSE);
    }
    this.polling = false;
  }

  private async check(ids: string[]): Promise<void> {
    const found = await this.look(ids).catch(() => undefined);
    for (const id of found ? ids : []) {
      const { outcome } = found?.get(id) ?? {};
      if (outcome !== undefined) this.tell(id, { outcome });
      else if (!found?.has(id)) this.tell(id, 'unknown');
    }
  }

  private tell(id: string, sighting: Sighting): void {
    for (const wait of this.waits.get(id) ?? []) wait.end(sighting);
  }
}
