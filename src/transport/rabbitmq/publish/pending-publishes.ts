import type { Options } from 'amqplib';
import { formatDuration } from '../../../call/duration.js';
import { CallError, type ErrorCode } from '../../../call/errors.js';
import { Fifo } from '../../../util/fifo.js';
import { InFlightMap } from '../../../util/in-flight-map.js';
import type { Route } from '../topology/topology.js';

/** What may wait while the broker is away or blocked. */
const MAX_WAITING = 50_000;
const MAX_WAITING_BYTES = 64 * 1024 * 1024;

/** A message to publish, with its route and its AMQP properties. */
export interface OutboundMessage {
  readonly id: string;
  /** Where it goes once it is due. */
  readonly route: Route;
  readonly body: Buffer;
  readonly properties: Options.Publish;
  readonly notBefore: number | undefined;
  readonly once: boolean;
  readonly signal: AbortSignal | undefined;
  /**
   * Set for the copy of a delivery, which is exempt from the timeout and from the limits on what may wait. Prefetch
   * already bounds these, and failing one would only have its delivery publish it again.
   */
  readonly noTimeout: boolean;
}

/** A publish that has been neither confirmed nor failed. */
export interface PendingPublish {
  readonly outbound: OutboundMessage;
  readonly resolve: () => void;
  readonly reject: (error: CallError) => void;
  /** It is `waiting` to be written, or `held` while its route is declared or it backs off after a nack. */
  state: 'waiting' | 'held' | 'written' | 'done';
  /** An earlier write of it may have been stored. */
  inDoubt: boolean;
  /** How often it was unroutable or nacked, or its route could not be declared. */
  failures: number;
  /** The explanation of its last nack. */
  cause?: string;
  /** When its wait began, on the clock of `PendingPublishes`. */
  since: number;
}

/**
 * Every publish that has been neither confirmed nor failed, and one timer that fails those that wait too long.
 *
 * The wait of an unwritten message counts from the last confirmation of any message. So a long queue in front of a
 * healthy broker is only back-pressure, and it fails only if the broker confirms nothing for `timeout`.
 */
export class PendingPublishes {
  readonly #unsettled = new InFlightMap<PendingPublish>();
  readonly #timeout: number;
  readonly #sweepInterval: number;
  readonly #trouble: () => string | undefined;
  readonly #unwritten = new Fifo<PendingPublish>();
  #bytes = 0;
  #clock = 0;
  #progressAt = 0;
  #sweptAt = 0;
  #timer: NodeJS.Timeout | undefined;
  #onEmpty: (() => void) | undefined;

  /** `trouble` says why the broker takes nothing, if that is known. */
  constructor(timeout: number, trouble: () => string | undefined) {
    this.#timeout = timeout;
    this.#sweepInterval = Math.max(1, Math.min(100, timeout / 20));
    this.#trouble = trouble;
  }

  /** Queues a message. The promise resolves when the broker has confirmed it. */
  add(outbound: OutboundMessage): Promise<void> {
    const full = this.#unsettled.size >= MAX_WAITING || this.#bytes >= MAX_WAITING_BYTES;
    const trouble = full && !outbound.noTimeout ? this.#trouble() : undefined;
    if (trouble !== undefined) {
      const message = `The call was not sent: too many others are waiting for the broker. ${trouble}`;
      return Promise.reject(errorWithoutStack('unavailable', message, outbound.id));
    }
    if (!this.#timer) {
      this.#sweptAt = performance.now();
      this.#timer = setInterval(() => this.#sweep(), this.#sweepInterval);
    }
    return new Promise((resolve, reject) => {
      const since = this.#clock;
      const pending: PendingPublish = {
        outbound,
        resolve,
        reject,
        state: 'waiting',
        inDoubt: false,
        failures: 0,
        since,
      };
      this.#unsettled.add(pending);
      this.#unwritten.push(pending);
      this.#bytes += outbound.body.length;
    });
  }

  /** The first publish that is still to be written. */
  peek(): PendingPublish | undefined {
    for (let pending = this.#unwritten.peek(); pending; pending = this.#unwritten.peek()) {
      if (!this.#failIfAborted(pending) && pending.state === 'waiting') return pending;
      this.shift();
    }
    return undefined;
  }

  /** Takes the first publish out of the queue. From now on, confirmations of others no longer extend its timeout. */
  shift(): void {
    const pending = this.#unwritten.shift();
    if (pending) pending.since = Math.max(pending.since, this.#progressAt);
  }

  /** Puts publishes back at the front of the queue. */
  putBack(publishes: readonly PendingPublish[]): void {
    const live = publishes.filter((pending) => pending.state !== 'done');
    for (const pending of live) pending.state = 'waiting';
    this.#unwritten.replace((queued) => [...live, ...queued]);
  }

  confirm(pending: PendingPublish): void {
    this.#progressAt = this.#clock;
    if (this.#remove(pending)) pending.resolve();
  }

  /** Fails a publish with `code`, or with `outcome_unknown` if the message may be stored all the same. */
  fail(pending: PendingPublish, code: ErrorCode, cause: string): void {
    const unknown = pending.inDoubt || pending.state === 'written';
    if (!this.#remove(pending)) return;
    const summary = unknown
      ? 'The broker did not confirm the call, so it may or may not run.'
      : 'The call was not sent.';
    pending.reject(errorWithoutStack(unknown ? 'outcome_unknown' : code, `${summary} ${cause}`, pending.outbound.id));
  }

  failAll(code: ErrorCode, cause: string): void {
    for (const pending of this.#unsettled) this.fail(pending, code, cause);
    this.#stop();
  }

  /** Resolves once every publish is confirmed or has failed. Meanwhile the timeout applies to all of them. */
  async drain(): Promise<void> {
    if (this.#unsettled.size > 0) await new Promise<void>((resolve) => (this.#onEmpty = resolve));
    this.#stop();
  }

  #remove(pending: PendingPublish): boolean {
    if (!this.#unsettled.delete(pending)) return false;
    pending.state = 'done';
    this.#bytes -= pending.outbound.body.length;
    if (this.#unsettled.size === 0) this.#onEmpty?.();
    return true;
  }

  /**
   * Fails a publish whose signal was aborted, unless its message may be stored. Signals are polled, because many sends
   * may share one, and adding a listener takes longer the more listeners it has.
   */
  #failIfAborted(pending: PendingPublish): boolean {
    const { signal, noTimeout } = pending.outbound;
    if (!signal?.aborted || pending.state === 'written' || (pending.inDoubt && !noTimeout)) return false;
    this.fail(pending, 'cancelled', 'Its signal was aborted.');
    return true;
  }

  #sweep(): void {
    const trouble = this.#trouble();
    const now = performance.now();
    // Event-loop lag does not count towards the timeout, since confirmations cannot be read while the loop is blocked.
    this.#clock += trouble === undefined ? Math.min(now - this.#sweptAt, 2 * this.#sweepInterval) : now - this.#sweptAt;
    this.#sweptAt = now;
    const slow = `The broker did not take it within ${formatDuration(this.#timeout)}. Check its health.`;
    const limit = this.#clock - this.#timeout;
    const before = this.#unsettled.size;
    for (const pending of this.#unsettled) {
      if (this.#failIfAborted(pending) || (pending.outbound.noTimeout && !this.#onEmpty)) continue;
      const since = pending.state === 'waiting' ? Math.max(pending.since, this.#progressAt) : pending.since;
      if (since <= limit) this.fail(pending, 'unavailable', trouble ?? pending.cause ?? slow);
    }
    if (this.#unsettled.size === 0) this.#stop();
    else if (this.#unsettled.size < before)
      this.#unwritten.replace((queued) => queued.filter(({ state }) => state === 'waiting'));
  }

  #stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#unwritten.replace(() => []);
  }
}

/**
 * Makes an error with no stack trace. An outage can fail 100,000 sends at once, and capturing traces that show only a
 * timer would be most of that work. The host never sees the changed limit: it is restored synchronously, with only the
 * constructor of `CallError` in between. `Reflect.set` does not throw where `Error` is frozen.
 */
function errorWithoutStack(code: ErrorCode, message: string, id: string): CallError {
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', 0);
  try {
    return new CallError(code, message, { id });
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}
