import type { Settings } from '../../client/settings.js';
import type { Consumer } from '../../transport/transport.js';
import type { Service } from '../define/service.js';
import type { Job } from '../execute/job.js';
import { ServiceSlots, type WorkerSlots } from '../execute/slots.js';
import { Breaker, type BreakerState } from '../policy/breaker.js';
import { DECLINED, type Outcome } from '../policy/outcome.js';
import { checkTiming } from '../policy/policy.js';
import { LocalQueue, type QueuedJob } from './local-queue.js';
import type { RateLimiter } from './rate-limiter.js';

/** A suspect that reaches a service while it takes no calls waits this long, since its lane is not paused. */
const DECLINED_SUSPECT_MS = 1000;

/** Lets one service's calls start: within its concurrency and its rate limit, and not while its breaker is open. */
export class ServiceGate {
  readonly service: Service;
  readonly queue = new LocalQueue();
  readonly slots: ServiceSlots;
  readonly breaker: Breaker | undefined;
  readonly #workerSlots: WorkerSlots;
  readonly #limiter: RateLimiter | undefined;
  readonly #settings: Pick<Settings, 'logger' | 'now'>;
  /** Those of its normal and high lanes. */
  readonly #consumers: Consumer[] = [];
  #stopping = false;

  constructor(
    service: Service,
    workerSlots: WorkerSlots,
    limiter: RateLimiter | undefined,
    settings: Pick<Settings, 'logger' | 'now'>,
  ) {
    const { breaker } = service.plan;
    this.service = service;
    this.slots = new ServiceSlots(workerSlots, () => this.#fill());
    this.breaker = breaker && new Breaker(breaker, (state) => this.#onBreakerChange(state));
    this.#workerSlots = workerSlots;
    this.#limiter = limiter;
    this.#settings = settings;
    workerSlots.onReopen(() => this.#fill());
  }

  /** Whether it takes calls. */
  get isOpen(): boolean {
    return !this.#stopping && this.breaker?.state !== 'open';
  }

  /** Calls can arrive, and open the breaker, before their consumer is known. */
  attach(consumer: Consumer): void {
    this.#consumers.push(consumer);
    if (!this.isOpen) consumer.pause().catch(() => undefined);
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
  }

  /** Starts nothing more. The calls that wait are given back only once the consumers are paused, or they would return. */
  async stop(): Promise<void> {
    this.#stopping = true;
    this.breaker?.stop();
    this.#limiter?.stop();
    await this.#eachConsumer('pause');
    this.declineWaiting();
  }

  #fill(): void {
    while (this.isOpen && !this.#limiter?.isFull) {
      const queued = this.#next();
      if (!queued) return;
      const { job, wake } = queued;
      const objection = job.call.delivery.lost
        ? ({ kind: 'lost' } as const)
        : checkTiming(job.call, this.#settings.now());
      if (!objection) job.slot = this.slots.take();
      wake(objection ?? (this.#limiter && this.#waitForPermit(this.#limiter)));
    }
  }

  #next(): QueuedJob | undefined {
    const { slots, queue } = this;
    const limit = this.breaker?.state === 'probing' ? 1 : this.service.plan.concurrency;
    const queued = slots.taken < limit ? queue.next(this.#workerSlots.reserved) : undefined;
    return queued ?? (slots.lent > 0 && slots.taken - slots.lent < limit ? queue.nextNested() : undefined);
  }

  async #waitForPermit(limiter: RateLimiter): Promise<Outcome | undefined> {
    const permitted = await limiter.wait();
    this.#fill();
    return permitted ? undefined : DECLINED;
  }

  #onBreakerChange(state: BreakerState): void {
    if (this.#stopping) return;
    const { logger } = this.#settings;
    const fields = { event: 'breaker_changed', interface: this.service.contract.name, breaker: state };
    if (state === 'open') {
      logger.warn(fields, 'The breaker is open: this worker takes no calls for the service until it has cooled down.');
      void this.#eachConsumer('pause').then(() => {
        if (this.breaker?.state === 'open') this.declineWaiting();
      });
      return;
    }
    logger.info(fields, state === 'closed' ? 'The breaker is closed again.' : 'The breaker lets one call through.');
    if (state === 'probing') void this.#eachConsumer('resume');
    this.#fill();
  }

  #eachConsumer(action: 'pause' | 'resume'): Promise<unknown> {
    return Promise.allSettled(this.#consumers.map((consumer) => consumer[action]()));
  }
}
