import type { Consumer } from '../../transport/transport.js';
import { MAX_TIMER_MS, settlesWithin } from '../../util/timers.js';
import type { WorkerSlots } from '../execute/slots.js';
import type { HeldCall } from '../policy/held-call.js';
import { DECLINED, type Outcome } from '../policy/outcome.js';
import { isOnLastChance } from '../policy/policy.js';

/** Healthy work is held up at most this long for running calls to end, and this long again for the suspect. */
const MAX_HOLD_MS = 5000;
/** How long the worker stays reserved for a suspect, which another worker may have taken. */
const RESERVATION_MS = 250;
/** How long one suspect may follow another before healthy work has its turn. */
const MAX_TURN_MS = 1000;

/**
 * Handles the calls that were held in a crash. Suspects run one at a time with nothing beside them, so that the next crash
 * can be blamed on one call.
 *
 * Any crash counts against a call that the worker holds, so the worker holds a suspect only while nothing else runs. One
 * that comes while other calls run is given back at once. The worker then lets those calls finish, starts no others, and
 * takes the suspect when it comes again.
 */
export class Quarantine {
  readonly #slots: WorkerSlots;
  readonly #flush: () => Promise<void>;
  readonly #stopped: Promise<void>;
  #consumers: Promise<readonly Consumer[]> = Promise.resolve([]);
  /** The suspect that is being dealt with, until the suspect lanes are resumed. */
  #suspect: { readonly call: HeldCall; readonly onSettled: () => void } | undefined;
  /** Set while the worker is idle and reserved for the next suspect. */
  #reservation: NodeJS.Timeout | undefined;
  /** When healthy work was first held up, and when the last of it had ended. */
  #reservedAt = 0;
  #turnBeganAt = 0;
  #stopping = false;
  #endWaits: () => void = () => undefined;

  /** `flush` waits until the broker knows of the worker's settlements so far. */
  constructor(slots: WorkerSlots, flush: () => Promise<void>) {
    this.#slots = slots;
    this.#flush = flush;
    this.#stopped = new Promise((resolve) => (this.#endWaits = resolve));
  }

  /** The consumers of every suspect lane. A suspect can arrive before they have all started. */
  attach(consumers: Promise<readonly Consumer[]>): void {
    this.#consumers = consumers.catch(() => []);
  }

  /** Resolves to nothing once the call may start, or to why it may not. Either way, tell `settled` when it is settled. */
  async admit(call: HeldCall): Promise<Outcome | undefined> {
    if (call.lane !== 'suspect') return this.#flush().then(() => undefined);
    if (this.#suspect || this.#stopping) return DECLINED;
    const settled = new Promise<void>((onSettled) => (this.#suspect = { call, onSettled }));
    const alone = this.#reservation !== undefined || this.#slots.taken.count === 0;
    if (!this.#reservation) this.#reservedAt = this.#turnBeganAt = performance.now();
    clearTimeout(this.#reservation);
    this.#reservation = undefined;
    this.#slots.reserved = true;

    await this.#eachConsumer('pause');
    if (alone) await this.#flush();
    void (alone ? this.#superviseRun(call, settled) : this.#waitForIdle(settled)).then(() => {
      this.#suspect = undefined;
      return this.#eachConsumer('resume');
    });
    return alone ? undefined : DECLINED;
  }

  settled(call: HeldCall): void {
    if (this.#suspect?.call === call) this.#suspect.onSettled();
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    clearTimeout(this.#reservation);
    this.#endWaits();
    await this.#eachConsumer('pause');
  }

  async #waitForIdle(returned: Promise<void>): Promise<void> {
    await this.#within(Promise.all([returned, this.#slots.taken.idle()]), MAX_HOLD_MS);
    this.#turnBeganAt = performance.now();
    this.#reserveForNext();
  }

  async #superviseRun(call: HeldCall, settled: Promise<void>): Promise<void> {
    // Until the broker has the suspect's acknowledgement, a crash of the next call would still count against it.
    const acknowledged = settled.then(this.#flush);
    // The run that could park the call is never shared, however slow it is. The method's own timeout bounds this wait.
    const ended = await this.#within(acknowledged, isOnLastChance(call) ? MAX_TIMER_MS : MAX_HOLD_MS);
    // One crash makes many suspects, and waiting for the worker to be idle before each of them would starve them.
    if (ended && performance.now() - this.#turnBeganAt < MAX_TURN_MS) {
      this.#reserveForNext();
      return;
    }
    this.#slots.reopen();
    // If healthy work was waiting, it now gets as long as it was held up.
    const rest = this.#slots.taken.count > 0 ? performance.now() - this.#reservedAt : 0;
    await Promise.all([acknowledged, this.#within(this.#stopped, rest)]);
  }

  #reserveForNext(): void {
    this.#reservation = setTimeout(() => {
      this.#reservation = undefined;
      this.#slots.reopen();
    }, RESERVATION_MS).unref();
  }

  #within(promise: Promise<unknown>, ms: number): Promise<boolean> {
    return settlesWithin(Promise.race([promise, this.#stopped]), ms);
  }

  async #eachConsumer(action: 'pause' | 'resume'): Promise<void> {
    const consumers = await this.#consumers;
    if (action === 'pause' || !this.#stopping) await Promise.allSettled(consumers.map((one) => one[action]()));
  }
}
