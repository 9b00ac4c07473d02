import { InFlightMap } from '../../util/in-flight-map.js';
import type { HeldCall } from '../policy/held-call.js';
import type { FinalDisposition, Outcome } from '../policy/outcome.js';

/** A call whose delivery was lost while this worker held it. */
interface LostCall {
  readonly call: HeldCall;
  /** Absent if it never started. */
  readonly disposition: FinalDisposition | undefined;
  /** By `performance.now()`. */
  readonly expiresAt: number;
}

const KEEP_MS = 120_000;
const MAX_BYTES = 32 * 1024 * 1024;
/** An estimate of what an entry takes beside its body and its result. */
const ENTRY_BYTES = 2048;

/**
 * When a connection is cut, the calls that a worker held often come back to the same worker. It knows that they did not
 * crash it, and what became of them, so no crash is counted against them and they need no second run.
 */
export class RedeliveryCache {
  readonly #held = new InFlightMap<string, HeldCall>();
  readonly #lost = new Map<string, LostCall>();
  #bytes = 0;

  /** The calls that this worker holds. */
  held(): HeldCall[] {
    return [...this.#held];
  }

  /**
   * Notes a call that has been delivered. If it is the redelivery of one that is still running here, that one is given the
   * new delivery to settle, and the result is false.
   */
  hold(call: HeldCall): boolean {
    const running = call.delivery.redelivered ? this.#held.get(call.id) : undefined;
    if (running?.delivery.lost && isSameMessage(running, call)) {
      running.delivery = call.delivery;
      running.heldSince = call.heldSince;
      return false;
    }
    this.#held.set(call.id, call);
    return true;
  }

  release(call: HeldCall): void {
    if (this.#held.get(call.id) === call) this.#held.delete(call.id);
  }

  /** Notes a call whose delivery was lost before it could be settled. The oldest entries make room. */
  remember(call: HeldCall, disposition: FinalDisposition | undefined): void {
    this.release(call);
    this.#forget(call.id);
    const now = performance.now();
    const lost = { call, disposition, expiresAt: now + KEEP_MS };
    this.#lost.set(call.id, lost);
    this.#bytes += sizeOf(lost);
    for (const [id, { expiresAt }] of this.#lost) {
      if (expiresAt > now && this.#bytes <= MAX_BYTES) break;
      this.#forget(id);
    }
  }

  /** What happened to a call before this delivery. It is nothing if the call is new, or was lost here before it started. */
  recall(call: HeldCall): Outcome | undefined {
    if (!call.delivery.redelivered) return undefined;
    const lost = this.#lost.get(call.id);
    if (!lost || lost.expiresAt < performance.now() || !isSameMessage(lost.call, call)) return { kind: 'redelivered' };
    this.#forget(call.id);
    return lost.disposition && { kind: 'decided', disposition: lost.disposition };
  }

  #forget(id: string): void {
    const lost = this.#lost.get(id);
    if (lost) this.#bytes -= sizeOf(lost);
    this.#lost.delete(id);
  }
}

/** One id is not enough: a retry, a replay or another caller's request can have it too. */
function isSameMessage({ delivery: a }: HeldCall, { delivery: b }: HeldCall): boolean {
  const sameMetadata = a.metadata.attempts === b.metadata.attempts && a.metadata.crashes === b.metadata.crashes;
  return sameMetadata && a.replyTo?.token === b.replyTo?.token && a.body.equals(b.body);
}

function sizeOf({ call, disposition }: LostCall): number {
  const result = disposition?.action === 'complete' ? (disposition.result?.length ?? 0) : 0;
  return ENTRY_BYTES + 2 * call.delivery.body.length + result;
}
