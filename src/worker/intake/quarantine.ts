import { MAX_TIMER, settlesWithin } from '../../call/duration.js';
import type { Consumer } from '../../transport/transport.js';
import { giveBack, isOnLastStrike } from '../policy/policy.js';
import type { HeldCall } from '../policy/held-call.js';
import type { Workplace } from './service-gate.js';

/** Healthy work is held up at most this long for running calls to end, and this long again for the suspect. */
const LONGEST_HOLD = 5000;
/** How long a cleared floor waits for a suspect, which another worker may have taken. */
const INVITATION = 250;
/** How long one suspect may follow another before healthy work has its turn. */
const TURN = 1000;

/** Starts a suspect, and tells when it has been settled. */
type Start = (onSettled: () => void) => void;

/**
 * Runs suspects one at a time with nothing beside them, so that a death can be blamed on one call. The worker holds a
 * suspect only while that is so: one that comes at any other time is given back, with no strike.
 */
export class Quarantine {
  private consumers: Promise<readonly Consumer[]> = Promise.resolve([]);
  private busy = false;
  private invitation: NodeJS.Timeout | undefined;
  /** When healthy work was first held up, and when the floor was clear. */
  private clearedAt = 0;
  private turnBeganAt = 0;
  private stopping = false;
  private readonly stopped: Promise<void>;
  private endWaits: () => void = () => undefined;

  constructor(private readonly place: Workplace) {
    this.stopped = new Promise((resolve) => (this.endWaits = resolve));
  }

  /** The consumers of every suspect lane. A suspect can arrive before they have all started. */
  watch(consumers: Promise<readonly Consumer[]>): void {
    this.consumers = consumers.catch(() => []);
  }

  async admit(held: HeldCall, start: Start): Promise<void> {
    const { floor, settler } = this.place;
    if (this.busy || this.stopping) return settler.settle(held, giveBack(held));
    this.busy = true;
    const invited = this.invitation !== undefined;
    clearTimeout(this.invitation);
    this.invitation = undefined;
    if (!invited) this.clearedAt = this.turnBeganAt = performance.now();
    floor.cleared = true;
    const alone = invited || floor.running.count === 0;

    await (alone ? this.runAlone(held, start) : this.clearFloor(held));
    this.busy = false;
    await this.eachConsumer('resume');
  }

  async stop(): Promise<void> {
    this.stopping = true;
    clearTimeout(this.invitation);
    this.endWaits();
    await this.eachConsumer('pause');
  }

  private async clearFloor(held: HeldCall): Promise<void> {
    const { floor, settler } = this.place;
    // A shutdown must wait for a suspect that is in hand, or it would be charged with a death.
    settler.pending.add();
    await this.eachConsumer('pause');
    const returned = settler.settle(held, giveBack(held));
    settler.pending.done();
    await this.within(Promise.all([returned, floor.running.idle()]), LONGEST_HOLD);
    this.turnBeganAt = performance.now();
    this.invite();
  }

  /** Keeps the floor clear a moment longer, for the next suspect. */
  private invite(): void {
    this.invitation = setTimeout(() => {
      this.invitation = undefined;
      this.place.floor.reopen();
    }, INVITATION).unref();
  }

  private async runAlone(held: HeldCall, start: Start): Promise<void> {
    const { floor, settler } = this.place;
    settler.pending.add();
    await this.eachConsumer('pause');
    await settler.flush();
    // Until the broker has its acknowledgement, the next call to start could still get it a strike.
    const settled = new Promise<void>(start).then(() => settler.flush());
    settler.pending.done();
    // The run that would park it is never shared, however slow it is. Its timeout bounds the wait.
    const ended = await this.within(settled, isOnLastStrike(held) ? MAX_TIMER : LONGEST_HOLD);
    // Suspects come in crowds, and clearing the floor anew for each would starve them.
    if (ended && performance.now() - this.turnBeganAt < TURN) {
      this.invite();
      return;
    }
    floor.reopen();
    // If healthy work was waiting, it now gets as long as it was held up.
    const rest = floor.running.count > 0 ? performance.now() - this.clearedAt : 0;
    await Promise.all([settled, this.within(this.stopped, rest)]);
  }

  private within(promise: Promise<unknown>, ms: number): Promise<boolean> {
    return settlesWithin(Promise.race([promise, this.stopped]), ms);
  }

  private async eachConsumer(action: 'pause' | 'resume'): Promise<void> {
    const consumers = await this.consumers;
    if (action === 'pause' || !this.stopping) await Promise.allSettled(consumers.map((one) => one[action]()));
  }
}
