import type { AsyncContext } from '../../call/async-context.js';
import type { Around, Interceptors } from '../../call/interceptor.js';
import { isTracing } from '../../call/tracing.js';
import type { Bus } from '../../client/bus.js';
import type { Settings } from '../../client/settings.js';
import type { Consumer } from '../../transport/transport.js';
import { Attempt, type Job } from '../execute/attempt.js';
import { Breaker, type BreakerState } from '../policy/breaker.js';
import { afterFailure, afterStop, beforeStart, giveBack, isTransient, type Fate } from '../policy/policy.js';
import type { Floor } from '../execute/active-attempts.js';
import type { Journal } from '../settle/call-claims.js';
import { observe } from '../execute/executor.js';
import type { Outcome } from '../policy/outcome.js';
import type { RateLimiter } from './rate-limiter.js';
import type { Service } from '../define/service.js';
import type { Settler } from '../settle/settler.js';
import { Slots } from '../execute/slots.js';
import { WaitingRoom } from './local-queue.js';

/** What the services of one worker share. */
export interface Workplace {
  readonly bus: Bus;
  readonly settings: Settings;
  readonly settler: Settler;
  readonly floor: Floor;
  readonly journal: Journal | undefined;
  readonly interceptors: Interceptors;
  /** That of whoever started the worker. */
  readonly context: AsyncContext;
}

/** A call that reaches a service while it takes none waits this long, so that it does not spin. */
const TURNED_AWAY = 1000;

/** Runs one service's calls within its concurrency. */
export class Runner {
  /** Those of its normal and high lanes. */
  private readonly consumers: Consumer[] = [];
  readonly waiting = new WaitingRoom();
  readonly breaker: Breaker | undefined;
  /** Each method's interceptors. */
  readonly chains: ReadonlyMap<string, Around | undefined>;
  readonly slots = new Slots(() => this.fill());
  private stopping = false;

  constructor(
    readonly service: Service,
    private readonly place: Workplace,
    private readonly limiter: RateLimiter | undefined,
  ) {
    const { breaker } = service.plan;
    const { name, methods } = service.contract;
    this.chains = new Map(Object.keys(methods).map((method) => [method, place.interceptors.chainFor(name, method)]));
    this.breaker = breaker && new Breaker(breaker, this.heedBreaker.bind(this));
    place.floor.onReopen(this.fill.bind(this));
  }

  /** Calls can arrive, and open the breaker, before their consumer is known. */
  attach(consumer: Consumer): void {
    this.consumers.push(consumer);
    if (!this.isOpen) consumer.pause().catch(() => undefined);
  }

  /** Takes a call, which starts when a slot is free. */
  offer(job: Job): void {
    if (!this.isOpen) {
      const notBefore = job.held.lane === 'suspect' ? this.place.settings.now() + TURNED_AWAY : undefined;
      void this.finish(job, giveBack(job.held, notBefore));
      return;
    }
    this.waiting.add(job);
    this.fill();
  }

  /** Gives back the calls that have waited here since before this time, by `performance.now()`. */
  giveBackWaiting(heldBefore = Infinity): void {
    for (const job of this.waiting.remove(heldBefore)) void this.finish(job, giveBack(job.held));
  }

  /** Starts nothing more. The calls that wait stay until the consumers are paused, or they would only come back. */
  async stop(): Promise<void> {
    this.stopping = true;
    this.breaker?.stop();
    this.limiter?.stop();
    await Promise.allSettled(this.consumers.map((consumer) => consumer.pause()));
    this.giveBackWaiting();
  }

  /** Whether it takes calls. */
  get isOpen(): boolean {
    return !this.stopping && this.breaker?.state !== 'open';
  }

  private fill(): void {
    while (this.isOpen && !this.limiter?.isFull) {
      const job = this.nextJob();
      if (!job) return;
      this.place.context.runIsolated(() => void this.run(job));
    }
  }

  private nextJob(): Job | undefined {
    const { slots, waiting } = this;
    const limit = this.breaker?.state === 'probing' ? 1 : this.service.plan.concurrency;
    const job = slots.taken < limit ? waiting.next(this.place.floor.cleared) : undefined;
    return job ?? (slots.lent > 0 && slots.taken - slots.lent < limit ? waiting.nextNested() : undefined);
  }

  private async run(job: Job): Promise<void> {
    const { settings, settler, floor, journal } = this.place;
    if (job.held.delivery.lost) {
      settler.recollection.remember(job.held, undefined);
      job.onSettled?.();
      return;
    }
    const refusal = beforeStart(job.held, settings.now());
    if (refusal) return this.finish(job, refusal);

    const slot = this.slots.take();
    floor.running.add();
    let fate = journal && (await this.clear(job, journal));
    if (!fate) {
      const attempt = new Attempt(job, this.place, slot);
      floor.attempts.add(attempt);
      const observed = settler.watchers.size > 0 || isTracing();
      fate = this.fateOf(job, await (observed ? observe(attempt, job, this.place) : attempt.run()));
      floor.attempts.delete(attempt);
    }
    void this.finish(job, fate);
    floor.running.done();
    slot.release();
    this.fill();
  }

  /** Waits for the rate limit and for the ledger's leave. If the call may not start after all, this is its fate. */
  private async clear({ held, resolved }: Job, journal: Journal): Promise<Fate | undefined> {
    if (this.limiter) {
      const permitted = await this.limiter.wait();
      this.fill();
      if (!permitted) return giveBack(held);
    }
    let refusal: Fate | undefined;
    try {
      refusal = await journal.begin(held, resolved.codec.signature.idempotent);
    } catch {
      return giveBack(held);
    }
    return refusal ?? (this.isOpen ? beforeStart(held, this.place.settings.now()) : giveBack(held));
  }

  private fateOf({ held, policy, resolved }: Job, outcome: Outcome): Fate {
    if (outcome.kind === 'stopped') return afterStop(held, resolved.codec.signature.idempotent);
    if (outcome.kind === 'succeeded') {
      this.breaker?.succeeded();
      return outcome;
    }
    const now = this.place.settings.now();
    const transient = isTransient(outcome, policy.retry);
    // A cancellation says nothing about the target.
    if (!transient && outcome.error.code !== 'cancelled') this.breaker?.succeeded();
    const excused = transient && this.breaker?.failed(now) === true;
    return afterFailure(held, outcome, policy.retry, { transient, excused, now, random: Math.random() });
  }

  private finish(job: Job, fate: Fate): Promise<void> {
    const settling = this.place.settler.settle(job.held, fate);
    return job.onSettled ? settling.then(job.onSettled) : settling;
  }

  private heedBreaker(state: BreakerState): void {
    if (this.stopping) return;
    const { logger } = this.place.settings;
    const fields = { interface: this.service.contract.name, breaker: state };
    if (state === 'open') {
      logger.warn(fields, 'The breaker is open: this worker takes no calls for the service until it has cooled down.');
      void Promise.allSettled(this.consumers.map((consumer) => consumer.pause())).then(() => {
        if (this.breaker?.state === 'open') this.giveBackWaiting();
      });
      return;
    }
    logger.info(fields, state === 'closed' ? 'The breaker is closed again.' : 'The breaker lets one call through.');
    if (state === 'probing') void Promise.allSettled(this.consumers.map((consumer) => consumer.resume()));
    this.fill();
  }
}
