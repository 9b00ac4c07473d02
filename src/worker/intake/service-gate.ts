import type { Settings } from '../../client/settings.js';
import { groupOf } from '../../ledger/placement.js';
import type { Consumer } from '../../transport/transport.js';
import { addressesOf, type Service } from '../define/service.js';
import type { Job } from '../execute/job.js';
import { ServiceSlots, type Slot, type WorkerSlots } from '../execute/slots.js';
import { Breaker, type BreakerState } from '../policy/breaker.js';
import { DECLINED, type Outcome } from '../policy/outcome.js';
import { checkTiming } from '../policy/policy.js';
import { LocalQueue, type QueuedJob } from './local-queue.js';
import type { RateLimiter } from './rate-limiter.js';
import type { SharedSlots } from './shared-slots.js';

/** A suspect that reaches a service while it takes no calls waits this long, since its lane is not paused. */
const DECLINED_SUSPECT_MS = 1000;

/** The limits of a service that hold across all workers. */
export interface SharedLimits {
  readonly rate: RateLimiter | undefined;
  readonly slots: SharedSlots | undefined;
}

/** Lets one service's calls start: within its limits, and not while it is paused or its breaker is open. */
export class ServiceGate {
  readonly service: Service;
  readonly queue = new LocalQueue();
  readonly slots: ServiceSlots;
  readonly breaker: Breaker | undefined;
  readonly #workerSlots: WorkerSlots;
  readonly #shared: SharedLimits;
  readonly #settings: Pick<Settings, 'logger' | 'now'>;
  /** Those of its normal and high lanes, and of the ledger's queue. */
  readonly #consumers: Consumer[] = [];
  #stopping = false;
  #paused = false;

  constructor(
    service: Service,
    workerSlots: WorkerSlots,
    shared: SharedLimits,
    settings: Pick<Settings, 'logger' | 'now'>,
  ) {
    const { breaker } = service.plan;
    this.service = service;
    this.slots = new ServiceSlots(workerSlots, () => this.#fill());
    this.breaker = breaker && new Breaker(breaker, (state) => this.#onBreakerChange(state));
    this.#workerSlots = workerSlots;
    this.#shared = shared;
    this.#settings = settings;
    workerSlots.onReopen(() => this.#fill());
  }

  /** Whether it takes calls. */
  get isOpen(): boolean {
    return !this.#stopping && !this.#paused && this.breaker?.state !== 'open';
  }

  /** Calls can arrive, and open the breaker, before their consumer is known. */
  attach(consumer: Consumer): void {
    this.#consumers.push(consumer);
    if (!this.isOpen) consumer.pause().catch(() => undefined);
  }

  /** Gives the job a slot if it need wait for nothing. Most calls need not, and a promise would cost more than the rest of this. */
  admitAtOnce(job: Job): boolean {
    const { rate, slots } = this.#shared;
    if (rate || slots || !this.isOpen || this.#workerSlots.reserved || this.slots.taken >= this.#limit) return false;
    if (this.#objectionTo(job)) return false;
    job.slot = this.slots.take();
    return true;
  }

  /**
   * Waits for a slot, which is then in `job.slot` and is the caller's to release. It resolves to why the call may not
   * start, or to nothing if it may.
   */
  admit(job: Job): Promise<Outcome | undefined> {
    if (!this.isOpen) {
      const until = job.call.lane === 'suspect' ? this.#settings.now() + DECLINED_SUSPECT_MS : undefined;
      return Promise.resolve({ kind: 'declined', until });
    }
    return new Promise((wake) => {
      this.queue.add({ job, wake });
      this.#fill();
    });
  }

  /** Why a call that was admitted may not start after a further wait, if it may not. */
  recheck({ call }: Job): Outcome | undefined {
    return this.isOpen ? checkTiming(call, this.#settings.now()) : DECLINED;
  }

  /** Gives back the calls that have waited here since before this time, by `performance.now()`. */
  declineWaiting(heldBefore = Infinity): void {
    for (const { wake } of this.queue.remove(heldBefore)) wake(DECLINED);
    this.#shared.slots?.decline(heldBefore);
  }

  /** An operator's pause. The calls that wait here are given back, with no attempt spent. */
  setPaused(paused: boolean): void {
    if (paused === this.#paused || this.#stopping) return;
    this.#paused = paused;
    const fields = { event: paused ? 'service_paused' : 'service_resumed', interface: addressesOf(this.service)[0] };
    this.#settings.logger.info(fields, paused ? 'The service is paused.' : 'The service is resumed.');
    this.#followState();
  }

  /** Starts nothing more, and gives back the calls that wait. */
  async stop(): Promise<void> {
    this.#stopping = true;
    this.breaker?.stop();
    this.#shared.rate?.stop();
    await this.#eachConsumer('pause');
    this.declineWaiting();
  }

  #fill(): void {
    const { rate, slots } = this.#shared;
    while (this.isOpen && !rate?.isFull) {
      const queued = this.#next();
      if (!queued) return;
      const { job, wake } = queued;
      const objection = this.#objectionTo(job);
      if (!objection) job.slot = this.slots.take();
      wake(objection ?? ((rate ?? slots) && this.#waitForSharedLimits(job)));
    }
  }

  #objectionTo({ call }: Job): Outcome | undefined {
    return call.delivery.lost ? { kind: 'lost' } : checkTiming(call, this.#settings.now());
  }

  get #limit(): number {
    return this.breaker?.state === 'probing' ? 1 : this.service.plan.concurrency;
  }

  #next(): QueuedJob | undefined {
    const { slots, queue } = this;
    const limit = this.#limit;
    const queued = slots.taken < limit ? queue.next(this.#workerSlots.reserved) : undefined;
    return queued ?? (slots.lent > 0 && slots.taken - slots.lent < limit ? queue.nextNested() : undefined);
  }

  /** The rate limit comes last, since a wait after it would bunch the starts that it has spaced. */
  async #waitForSharedLimits({ call, slot }: Job): Promise<Outcome | undefined> {
    const { rate, slots } = this.#shared;
    if (slots && !((slot as Slot).onRelease = await slots.take(call.heldSince))) return DECLINED;
    const permitted = !rate || (await rate.wait(groupOf(call.descriptor)));
    this.#fill();
    return permitted ? undefined : DECLINED;
  }

  #onBreakerChange(state: BreakerState): void {
    if (this.#stopping) return;
    const { logger } = this.#settings;
    const fields = { event: 'breaker_changed', interface: addressesOf(this.service)[0], breaker: state };
    if (state === 'open')
      logger.warn(fields, 'The breaker is open: this worker takes no calls for the service until it has cooled down.');
    else
      logger.info(fields, state === 'closed' ? 'The breaker is closed again.' : 'The breaker lets one call through.');
    if (state === 'closed') this.#fill();
    else this.#followState();
  }

  /** Pauses or resumes the consumers. Waiting calls are given back only once they are paused, or they would return. */
  #followState(): void {
    if (this.isOpen) void this.#eachConsumer('resume');
    else void this.#eachConsumer('pause').then(() => this.isOpen || this.declineWaiting());
    this.#fill();
  }

  #eachConsumer(action: 'pause' | 'resume'): Promise<unknown> {
    return Promise.allSettled(this.#consumers.map((consumer) => consumer[action]()));
  }
}
