import { setTimeout as sleep } from 'node:timers/promises';
import type { Producer } from '../../client/producer.js';
import { addressOf } from '../../contract/address.js';
import type { HeldCall } from '../policy/held-call.js';

/** By then the broker has given up on a half-open connection, and another worker has judged what it held. */
const AFTERMATH_MS = 60_000;
const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 16_000;
/** Without a ledger a review reads every parked call, which is not worth it beyond this many. */
const MAX_SCANNED = 1000;

type CrashReviewParts = Pick<Producer, 'settings' | 'ledger' | 'parked' | 'outageListeners'>;

/**
 * Replays calls that were parked as `crashed` while this worker was cut off from the broker.
 *
 * RabbitMQ does not say why a message comes back, so other workers take a lost connection for a death. Only the worker
 * that lost the connection knows better. It cannot tell which suspect was on its way to it, so it doubts every such
 * verdict from its outage. A call that really kills its worker is then parked again.
 */
export class CrashReview {
  readonly #parts: CrashReviewParts;
  readonly #interfaces: ReadonlySet<string>;
  readonly #held: () => HeldCall[];
  readonly #stopping = new AbortController();

  constructor(parts: CrashReviewParts, interfaces: readonly string[], held: () => HeldCall[]) {
    this.#parts = parts;
    this.#interfaces = new Set(interfaces);
    this.#held = held;
  }

  start(): void {
    this.#parts.outageListeners.add(this.#onOutage);
  }

  stop(): void {
    this.#parts.outageListeners.delete(this.#onOutage);
    this.#stopping.abort();
  }

  readonly #onOutage = (since: number): void => void this.#review(since);

  async #review(since: number): Promise<void> {
    const { now } = this.#parts.settings;
    const before = now() + AFTERMATH_MS;
    const replayed = new Set<string>();
    for (let pause = FIRST_PAUSE_MS, done = false; !done; pause = Math.min(2 * pause, MAX_PAUSE_MS)) {
      if (!(await sleep(pause, true, { signal: this.#stopping.signal, ref: false }).catch(() => false))) return;
      const isLast = now() >= before;
      // If the broker is away again, the next round makes up for this one.
      done = (await this.#replayDoubtful(new Date(since), new Date(before), replayed).catch(() => true)) && isLast;
    }
  }

  /** Resolves to false if a doubtful call has to wait, because this worker still runs it. */
  async #replayDoubtful(since: Date, before: Date, replayed: Set<string>): Promise<boolean> {
    const dead = this.#parts.parked;
    const count = await dead.count();
    if (count === 0 || (count > MAX_SCANNED && !this.#parts.ledger)) return true;
    const parked = await dead.list({ filter: { code: 'crashed', since, before } });
    const doubtful = parked.filter(
      (call) => this.#interfaces.has(addressOf(call.interface, call.subscriber)) && !replayed.has(call.id),
    );
    const running = new Set(this.#held().map(({ id }) => id));
    for (const { id } of doubtful.filter((call) => !running.has(call.id))) {
      await dead.replay(id);
      replayed.add(id);
      const message =
        'A call that was parked as crashed is replayed: this worker may have held it when it lost the broker.';
      this.#parts.settings.logger.warn({ event: 'crash_doubted', callId: id }, message);
    }
    return doubtful.every(({ id }) => replayed.has(id));
  }
}
