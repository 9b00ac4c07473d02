import { AsyncContext } from '../call/async-context.js';
import { settlesWithin } from '../call/duration.js';
import { Interceptors } from '../call/interceptor.js';
import type { Report } from '../ledger/workers.js';
import type { Bus } from '../client/bus.js';
import { ProducerBus } from '../client/producer-bus.js';
import type { Settings } from '../client/settings.js';
import type { Consumer, Delivery, Lane, Transport } from '../transport/transport.js';
import type { App } from './define/app.js';
import { CrashReview } from './maintenance/crash-review.js';
import { Dispatcher } from './intake/resolver.js';
import { Floor } from './execute/active-attempts.js';
import type { HeldCall } from './policy/held-call.js';
import { OverflowIntake } from './intake/overflow-intake.js';
import { Quarantine } from './intake/quarantine.js';
import { Runner, type Workplace } from './intake/service-gate.js';
import { Settler } from './settle/settler.js';
import type * as WithLedger from './with-ledger.js';

/** After the grace: how long aborts, closes that have begun and the last settlements may take. */
const WIND_DOWN = 5000;

/** Connects an app's services to their queues, and takes them off again without losing a call. */
export class WorkerLoop {
  readonly runners: readonly Runner[];
  private readonly transport: Transport;
  private readonly place: Workplace;
  private readonly quarantine: Quarantine;
  private readonly housekeeping: WithLedger.Housekeeping | undefined;
  private readonly scheduler: WithLedger.Scheduler | undefined;
  private readonly rescuer: WithLedger.Rescuer | undefined;
  private readonly crashReview: CrashReview;
  private readonly overflows: OverflowIntake[] = [];
  private readonly dispatcher: Dispatcher;
  private readonly consumers: Consumer[] = [];
  /** Those of queues that carry many interfaces, and so belong to no one service. */
  private readonly shared: Consumer[] = [];
  private readonly sweeps: NodeJS.Timeout[] = [];

  constructor(
    private readonly app: App,
    bus: Bus,
    settings: Settings,
    retention: number,
    withLedger: typeof WithLedger | undefined,
  ) {
    const producer = ProducerBus.producerOf(bus);
    const contracts = app.services.map(({ contract }) => contract);
    const journal =
      withLedger &&
      producer.ledger &&
      new withLedger.Journal(producer.ledger, new withLedger.ActivityCounter(producer.ledger, contracts));
    const floor = new Floor();
    const settler = new Settler(producer, settings, journal, () => this.consumers);
    const interceptors = new Interceptors('defineApp', app.interceptors);
    this.transport = producer.transport;
    this.place = { bus, settings, settler, floor, journal, interceptors, context: new AsyncContext() };
    this.runners = app.services.map((service) => {
      const { contract, plan } = service;
      if (plan.gap === undefined) return new Runner(service, this.place, undefined);
      const ledger = producer.tracker.ledger(`The rate limit of ${contract.name}`);
      return new Runner(
        service,
        this.place,
        withLedger && new withLedger.RateLimiter(ledger, [contract.name, ...contract.aliases], plan.gap),
      );
    });
    this.housekeeping =
      journal && new withLedger.Housekeeping({ journal, floor, retention, report: () => this.report() });
    if (app.schedules[0]) {
      const ledger = producer.tracker.ledger(`The schedule "${app.schedules[0].name}"`);
      this.scheduler = withLedger && new withLedger.Scheduler(app.schedules, producer, ledger, settings.logger);
    }
    const names = contracts.flatMap(({ name, aliases }) => [name, ...aliases]);
    const held = (): HeldCall[] => settler.recollection.held();
    if (journal && !journal.ledger.sharesQueues) {
      this.rescuer = new withLedger.Rescuer(journal.ledger, this.transport, names, held);
    }
    this.crashReview = new CrashReview(producer, bus, names, held);
    this.quarantine = new Quarantine(this.place);
    this.dispatcher = new Dispatcher(this.runners, this.quarantine, this.place);
  }

  async start(ackTimeout: number): Promise<void> {
    await this.housekeeping?.start();
    const subscribe = (lane: Lane): Promise<Consumer>[] =>
      this.runners.flatMap((runner) => {
        const { name, aliases } = runner.service.contract;
        return [name, ...aliases].map((queueInterface) => this.consume(runner, queueInterface, lane));
      });
    const suspects = subscribe('suspect');
    this.quarantine.watch(Promise.all(suspects));
    const all = [
      ...suspects,
      ...subscribe('high'),
      ...subscribe('normal'),
      ...this.app.queues.map((queue) => this.consumeShared(queue)),
    ];
    // Every consumer must be known before a failure is reported, so that stopping closes them all.
    await Promise.allSettled(all);
    await Promise.all(all);
    for (const runner of this.runners) this.limitWaiting(runner, ackTimeout);
    for (const runner of this.runners) this.overflows.push(this.overflowOf(runner));
    this.crashReview.start();
    const { scheduler, rescuer } = this;
    if (rescuer) {
      this.housekeeping?.every(1000, () => rescuer.rescue());
      this.housekeeping?.every(rescuer.vouchInterval, () => rescuer.vouchForHeld());
    }
    await scheduler?.fire();
    if (scheduler) this.housekeeping?.every(250, () => scheduler.fire());
  }

  stop(grace: number): Promise<void> {
    return this.place.context.run(() => this.windDown(grace));
  }

  private async windDown(grace: number): Promise<void> {
    this.crashReview.stop();
    const { floor, settler, settings } = this.place;
    for (const sweep of this.sweeps) clearInterval(sweep);
    const shared = Promise.allSettled(this.shared.map((consumer) => consumer.pause()));
    const intakes = [this.quarantine, ...this.overflows, ...this.runners];
    const paused = Promise.all([shared, ...intakes.map((intake) => intake.stop())]);
    if (!(await settlesWithin(floor.running.idle(), grace))) {
      settings.logger.warn(
        { running: floor.running.count },
        'The grace is over. Running calls are aborted and go back.',
      );
      for (const attempt of floor.attempts) attempt.stop();
    }
    const settled = Promise.all([paused, floor.running.idle()]).then(() => settler.pending.idle());
    if (!(await settlesWithin(settled, WIND_DOWN))) {
      settings.logger.warn('Some calls could not be settled. The broker will deliver them again.');
    }
    await Promise.allSettled([this.housekeeping?.stop(), ...this.consumers.map((consumer) => consumer.close())]);
  }

  private report(): Report {
    return {
      services: this.runners.map(({ service: { contract }, breaker }) => ({
        name: contract.name,
        aliases: contract.aliases,
        breaker: breaker?.state,
      })),
      schedules: this.app.schedules.map(({ name, cron, timeZone, descriptor }) => ({
        name,
        cron,
        timeZone,
        interface: descriptor.interface,
        method: descriptor.method,
      })),
    };
  }

  private async consume(runner: Runner, queueInterface: string, lane: Lane): Promise<Consumer> {
    const prefetch = lane === 'suspect' ? 1 : runner.service.plan.prefetch;
    const consumer = await this.transport.consume({ interface: queueInterface, lane }, prefetch, (delivery) => {
      this.receive(delivery, queueInterface, lane);
    });
    this.consumers.push(consumer);
    if (lane !== 'suspect') runner.attach(consumer);
    return consumer;
  }

  /** A transport delivers in the async context of whoever woke it, such as a sender in this process. */
  private receive(delivery: Delivery, queueInterface: string, lane: Lane): void {
    this.rescuer?.noteDelivery(queueInterface, lane, delivery);
    this.place.context.run(() => this.dispatcher.receive(delivery, queueInterface, lane));
  }

  private overflowOf(runner: Runner): OverflowIntake {
    const { name, aliases } = runner.service.contract;
    return new OverflowIntake(
      runner,
      this.transport,
      async (queue, prefetch) => {
        const consumer = await this.transport.consume({ interface: queue, lane: 'high' }, prefetch, (delivery) => {
          this.receive(delivery, queue, 'high');
        });
        this.consumers.push(consumer);
        return consumer;
      },
      [name, ...aliases],
    );
  }

  private async consumeShared(queue: string): Promise<Consumer> {
    const prefetch = Math.max(...this.runners.map(({ service }) => service.plan.prefetch));
    const consumer = await this.transport.consume({ queue }, prefetch, (delivery) => {
      this.receive(delivery, '', 'normal');
    });
    this.consumers.push(consumer);
    this.shared.push(consumer);
    return consumer;
  }

  /** The broker's patience runs from the delivery, so a call that could no longer run in full is given back. */
  private limitWaiting(runner: Runner, ackTimeout: number): void {
    const longestRun = Math.max(0, ...[...runner.service.plan.methods.values()].map((m) => m.timeout + m.grace));
    const half = Math.min(Math.max((ackTimeout - longestRun) / 2, 250), 3_600_000);
    const sweep = setInterval(() => {
      runner.giveBackWaiting(performance.now() - half);
    }, half);
    this.sweeps.push(sweep.unref());
  }
}
