import { Roster } from '../../util/in-flight-map.js';
import type { Fate } from '../policy/policy.js';
import type { HeldCall } from '../policy/held-call.js';

/** A call that this worker holds, or held until its delivery was lost. */
interface Memory {
  readonly held: HeldCall;
  /** Absent if it never started. */
  readonly fate: Fate | undefined;
  readonly until: number;
}

const REMEMBER_FOR = 120_000;
const MOST_BYTES = 32 * 1024 * 1024;
const ENTRY_BYTES = 2048;

/**
 * When a connection is cut, the calls that a worker held often come back to the same worker. It knows that they did
 * not crash it, and what became of them, so they need neither a strike nor a second run.
 */
export class Recollection {
  private readonly inHand = new Roster<string, HeldCall>();
  private readonly lost = new Map<string, Memory>();
  private bytes = 0;

  hold(held: HeldCall): void {
    this.inHand.set(held.id, held);
  }

  /** The calls that this worker holds. */
  held(): HeldCall[] {
    return [...this.inHand];
  }

  release(held: HeldCall): void {
    if (this.inHand.get(held.id) === held) this.inHand.delete(held.id);
  }

  /** Notes a call whose delivery was lost before it could be settled. */
  remember(held: HeldCall, fate: Fate | undefined): void {
    this.release(held);
    this.forget(held.id);
    const now = performance.now();
    const memory = { held, fate, until: now + REMEMBER_FOR };
    this.lost.set(held.id, memory);
    this.bytes += weight(memory);
    for (const [id, { until }] of this.lost) {
      if (until > now && this.bytes <= MOST_BYTES) break;
      this.forget(id);
    }
  }

  /** If the call is still in hand, gives it the new delivery to settle, and returns true. */
  adopt(again: HeldCall): boolean {
    const held = this.inHand.get(again.id);
    if (!held?.delivery.lost || !isSame(held, again)) return false;
    held.delivery = again.delivery;
    held.heldSince = again.heldSince;
    return true;
  }

  recall(again: HeldCall): Pick<Memory, 'fate'> | undefined {
    const memory = this.lost.get(again.id);
    if (!memory || memory.until < performance.now() || !isSame(memory.held, again)) return undefined;
    this.forget(again.id);
    return memory;
  }

  private forget(id: string): void {
    const memory = this.lost.get(id);
    if (memory) this.bytes -= weight(memory);
    this.lost.delete(id);
  }
}

function isSame({ delivery: a }: HeldCall, { delivery: b }: HeldCall): boolean {
  const sameTrail = a.trail.attempts === b.trail.attempts && a.trail.strikes === b.trail.strikes;
  return sameTrail && a.replyTo?.token === b.replyTo?.token && a.body.equals(b.body);
}

function weight({ held, fate }: Memory): number {
  return ENTRY_BYTES + 2 * held.delivery.body.length + (fate?.kind === 'succeeded' ? (fate.result?.length ?? 0) : 0);
}
