import type { Options } from 'amqplib';
import { formatDuration } from '../../../call/duration.js';
import { CallError, type ErrorCode } from '../../../call/errors.js';
import { Fifo } from '../../../util/fifo.js';
import { InFlightMap } from '../../../util/in-flight-map.js';
import type { Route } from '../topology/topology.js';

/** What may wait while the broker is away or blocked. */
const MAX_COUNT = 50_000;
const MAX_BYTES = 64 * 1024 * 1024;

/** A message as the publisher takes it. */
export interface Letter {
  readonly id: string;
  /** Where it goes once it is due. */
  readonly route: Route;
  readonly body: Buffer;
  readonly properties: Options.Publish;
  readonly notBefore: number | undefined;
  readonly once: boolean;
  readonly signal: AbortSignal | undefined;
  /** A copy of a delivery. Prefetch bounds these, and giving up on one would only have it written twice. */
  readonly patient: boolean;
}

/** A letter whose outcome is not known yet. */
export interface Pending {
  readonly letter: Letter;
  readonly resolve: () => void;
  readonly reject: (error: CallError) => void;
  /** It is `waiting` in line, or `held` while its route is declared or its queue takes nothing. */
  state: 'waiting' | 'held' | 'written' | 'done';
  /** An earlier write of it may have been stored. */
  doubtful: boolean;
  /** Times that it found no queue, that its queue declined it, or that its route could not be declared. */
  bounces: number;
  /** Why its queue last declined it. */
  cause?: string;
  /** When its wait began, on the outbox's clock. */
  since: number;
}

/**
 * Every letter that has no outcome yet, and the one timer that ends those that wait too long.
 *
 * A wait counts from the last confirmation of any letter. So a long line in front of a healthy broker is
 * back-pressure, and only a broker that takes nothing for `timeout` fails it.
 */
export class Outbox {
  readonly #all = new InFlightMap<Pending>();
  readonly #timeout: number;
  readonly #tick: number;
  readonly #trouble: () => string | undefined;
  readonly #line = new Fifo<Pending>();
  #bytes = 0;
  #clock = 0;
  #progressAt = 0;
  #sweptAt = 0;
  #timer: NodeJS.Timeout | undefined;
  #onEmpty: (() => void) | undefined;

  /** `trouble` says why the broker takes nothing, if that is known. */
  constructor(timeout: number, trouble: () => string | undefined) {
    this.#timeout = timeout;
    this.#tick = Math.max(1, Math.min(100, timeout / 20));
    this.#trouble = trouble;
  }

  /** Puts a letter at the end of the line. The promise settles with its outcome. */
  add(letter: Letter): Promise<void> {
    const full = this.#all.size >= MAX_COUNT || this.#bytes >= MAX_BYTES;
    const trouble = full && !letter.patient ? this.#trouble() : undefined;
    if (trouble !== undefined) {
      const message = `The call was not sent: too many others are waiting for the broker. ${trouble}`;
      return Promise.reject(failure('unavailable', message, letter.id));
    }
    if (!this.#timer) {
      this.#sweptAt = performance.now();
      this.#timer = setInterval(() => this.#sweep(), this.#tick);
    }
    return new Promise((resolve, reject) => {
      const since = this.#clock;
      const pending: Pending = { letter, resolve, reject, state: 'waiting', doubtful: false, bounces: 0, since };
      this.#all.add(pending);
      this.#line.push(pending);
      this.#bytes += letter.body.length;
    });
  }

  /** The first in line that is still to be written. */
  peek(): Pending | undefined {
    for (let pending = this.#line.peek(); pending; pending = this.#line.peek()) {
      if (!this.#withdrawn(pending) && pending.state === 'waiting') return pending;
      this.shift();
    }
    return undefined;
  }

  /** Takes the first out of the line. From here on, the progress of others no longer extends its time. */
  shift(): void {
    const pending = this.#line.shift();
    if (pending) pending.since = Math.max(pending.since, this.#progressAt);
  }

  /** Puts letters back at the front of the line. */
  putBack(letters: readonly Pending[]): void {
    const live = letters.filter((pending) => pending.state !== 'done');
    for (const pending of live) pending.state = 'waiting';
    this.#line.replace((line) => [...live, ...line]);
  }

  confirm(pending: Pending): void {
    this.#progressAt = this.#clock;
    if (this.#remove(pending)) pending.resolve();
  }

  /** Ends a letter with `code`, or with `outcome_unknown` if it may be stored all the same. */
  fail(pending: Pending, code: ErrorCode, cause: string): void {
    const unknown = pending.doubtful || pending.state === 'written';
    if (!this.#remove(pending)) return;
    const outcome = unknown
      ? 'The broker did not confirm the call, so it may or may not run.'
      : 'The call was not sent.';
    pending.reject(failure(unknown ? 'outcome_unknown' : code, `${outcome} ${cause}`, pending.letter.id));
  }

  failAll(code: ErrorCode, cause: string): void {
    for (const pending of this.#all) this.fail(pending, code, cause);
    this.#stop();
  }

  /** Resolves once every letter has its outcome. Meanwhile the patient ones time out like any other. */
  async drain(): Promise<void> {
    if (this.#all.size > 0) await new Promise<void>((resolve) => (this.#onEmpty = resolve));
    this.#stop();
  }

  #remove(pending: Pending): boolean {
    if (!this.#all.delete(pending)) return false;
    pending.state = 'done';
    this.#bytes -= pending.letter.body.length;
    if (this.#all.size === 0) this.#onEmpty?.();
    return true;
  }

  /** Signals are looked at, not listened to: many sends may share one, and each listener makes the next dearer. */
  #withdrawn(pending: Pending): boolean {
    const { signal, patient } = pending.letter;
    if (!signal?.aborted || pending.state === 'written' || (pending.doubtful && !patient)) return false;
    this.fail(pending, 'cancelled', 'Its signal was aborted.');
    return true;
  }

  #sweep(): void {
    const trouble = this.#trouble();
    const now = performance.now();
    // While this process hogs its own event loop, a healthy broker has no chance to be heard.
    this.#clock += trouble === undefined ? Math.min(now - this.#sweptAt, 2 * this.#tick) : now - this.#sweptAt;
    this.#sweptAt = now;
    const slow = `The broker did not take it within ${formatDuration(this.#timeout)}. Check its health.`;
    const limit = this.#clock - this.#timeout;
    const before = this.#all.size;
    for (const pending of this.#all) {
      if (this.#withdrawn(pending) || (pending.letter.patient && !this.#onEmpty)) continue;
      const since = pending.state === 'waiting' ? Math.max(pending.since, this.#progressAt) : pending.since;
      if (since <= limit) this.fail(pending, 'unavailable', trouble ?? pending.cause ?? slow);
    }
    if (this.#all.size === 0) this.#stop();
    else if (this.#all.size < before) this.#line.replace((line) => line.filter(({ state }) => state === 'waiting'));
  }

  #stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#line.replace(() => []);
  }
}

/** An outage fails sends by the hundred thousand. A stack would be most of their cost, and show only a timer. */
function failure(code: ErrorCode, message: string, id: string): CallError {
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', 0);
  const error = new CallError(code, message, { id });
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return error;
}
