import { settlesWithin } from '../../../util/timers.js';
import type { Consumer, Delivery, Source } from '../../transport.js';
import { backOff } from '../connection/backoff.js';
import { closedError, failedTo, PermanentBrokerError, undeclared } from '../connection/errors.js';
import type { OpenConnection, ManagedConnection } from '../connection/managed-connection.js';
import { closeChannel, ignore } from '../connection/session.js';
import type { TopologyRecovery } from '../topology/recovery.js';
import type { Binding, Queue, Topology } from '../topology/topology.js';
import type { Senders } from './delivery.js';
import { Subscription } from './subscription.js';

/** How long a pause or a resumption waits for the broker. */
const ANSWER_TIMEOUT_MS = 5000;

/** What all the consumers of one transport share. */
export interface ConsumerContext {
  readonly connection: ManagedConnection;
  readonly topology: Topology;
  readonly recovery: TopologyRecovery;
  readonly senders: Senders;
  readonly declare: boolean;
  /** The consumers that have not been closed. */
  readonly consumers: Set<RabbitConsumer>;
}

/** Consumes one queue, and opens a new `Subscription` whenever the AMQP channel or the connection is lost. */
export class RabbitConsumer implements Consumer {
  readonly #context: ConsumerContext;
  readonly #name: string;
  /** Absent for a queue that is not callbus's own. */
  readonly #queue: Queue | undefined;
  readonly #bindings: readonly Binding[];
  readonly #prefetch: number;
  readonly #onDelivery: (delivery: Delivery) => void;
  readonly #ending = new AbortController();
  #subscription: Subscription | undefined;
  /**
   * Starts, stops, resizes and flushes run one at a time on this chain. That keeps an acknowledgement from overtaking a
   * cancel: the broker would fill the freed prefetch with messages that nobody takes, and then mark them as
   * redelivered, which makes healthy calls look as if they had crashed a worker.
   */
  #steps: Promise<void> = Promise.resolve();
  /** The flush that is queued but has not begun. Further calls of `flush` share it. */
  #nextFlush: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #recovering = false;
  #started = false;
  #paused = false;
  #failure: string | undefined;

  constructor(context: ConsumerContext, source: Source, prefetch: number, onDelivery: (delivery: Delivery) => void) {
    this.#context = context;
    this.#prefetch = prefetch;
    this.#onDelivery = onDelivery;
    if ('queue' in source) {
      this.#name = source.queue;
      this.#bindings = [];
    } else {
      const route = context.topology.direct(source.interface, source.lane);
      this.#name = route.queue.name;
      this.#queue = route.queue;
      this.#bindings = [
        ...context.topology.bindingsToConsume(route),
        ...context.topology.bindingsToSubscribe(source.interface, source.lane),
      ];
    }
    context.consumers.add(this);
  }

  /** Why the queue is not being consumed, or undefined if it is, or if the consumer is paused or closed. */
  get trouble(): string | undefined {
    if (!this.#needsSubscribing) return undefined;
    return this.#context.connection.trouble ?? this.#failure ?? `The queue "${this.#name}" is not being consumed yet.`;
  }

  /** Resolves once the queue is being consumed. It waits through an outage, and rejects on a permanent error. */
  async start(): Promise<void> {
    await this.#subscribeWithRetry();
    if (this.#ending.signal.aborted) throw closedError();
    this.#started = true;
    this.#context.recovery.watch(this.#bindings);
  }

  async pause(): Promise<void> {
    this.#paused = true;
    const answered = await settlesWithin(this.#reconcile(), ANSWER_TIMEOUT_MS);
    if (!answered) this.#subscription?.drop('the broker did not answer a request to pause');
  }

  async resume(): Promise<void> {
    this.#paused = false;
    await settlesWithin(this.#reconcile(), ANSWER_TIMEOUT_MS);
    void this.#recover();
  }

  async flush(): Promise<void> {
    if (!this.#subscription) return;
    this.#nextFlush ??= this.#enqueueStep(async () => {
      this.#nextFlush = undefined;
      // If `close` was called while this flush was queued, its cancel is behind us on the chain, so cancel here first.
      if (this.#ending.signal.aborted) await this.#subscription?.stop().catch(ignore);
      await this.#subscription?.flush();
    });
    await this.#nextFlush;
  }

  close(): Promise<void> {
    this.#ending.abort();
    this.#context.recovery.unwatch(this.#bindings);
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    const subscription = this.#subscription;
    await subscription?.close(this.#enqueueStep(() => subscription.stop()));
    this.#context.consumers.delete(this);
  }

  get #needsSubscribing(): boolean {
    return !this.#paused && !this.#ending.signal.aborted && !this.#subscription?.consuming;
  }

  async #recover(): Promise<void> {
    if (this.#recovering || !this.#started || !this.#needsSubscribing) return;
    this.#recovering = true;
    await backOff(0, this.#ending.signal);
    await this.#subscribeWithRetry().catch(ignore);
    this.#recovering = false;
    if (!this.#context.connection.closing.aborted) void this.#recover();
  }

  /** Retries until the queue is being consumed, or the consumer is paused or closed. Each cause is logged once. */
  async #subscribeWithRetry(): Promise<void> {
    const { connection, senders } = this.#context;
    for (let failures = 0; this.#needsSubscribing; failures++) {
      const { session } = await connection.ready();
      try {
        await this.#reconcile();
      } catch (thrown) {
        const error = failedTo(`consume the queue "${this.#name}"`, thrown);
        if (error instanceof PermanentBrokerError && !this.#started) throw error;
        if (!session.ended && !this.#ending.signal.aborted && error.message !== this.#failure) {
          senders.logger[error instanceof PermanentBrokerError ? 'error' : 'warn'](
            { event: 'consume_failed', queue: this.#name },
            error.message,
          );
          this.#failure = error.message;
        }
        await backOff(failures, this.#ending.signal);
      }
    }
    this.#failure = undefined;
  }

  /** Starts or stops consuming, according to the state at the time that this step runs. */
  #reconcile(): Promise<void> {
    return this.#enqueueStep(async () => {
      const { current } = this.#context.connection;
      if (this.#paused) return this.#subscription?.stop();
      if (current && this.#needsSubscribing && !this.#subscription) await this.#subscribe(current);
      if (this.#needsSubscribing) await this.#subscription?.start();
    });
  }

  #enqueueStep(step: () => Promise<void> | undefined): Promise<void> {
    const done = this.#steps.then(step);
    this.#steps = done.catch(ignore);
    return done;
  }

  async #subscribe(current: OpenConnection): Promise<void> {
    const { senders } = this.#context;
    await this.#prepare(current);
    const amqpChannel = await current.session.channel();
    if (this.#ending.signal.aborted) return closeChannel(amqpChannel);
    this.#subscription = new Subscription(amqpChannel, {
      queue: this.#name,
      prefetch: this.#prefetch,
      recovering: this.#started,
      senders,
      onDelivery: this.#onDelivery,
      onResize: (size): void => void this.#enqueueStep(() => this.#subscription?.resize(size)),
      onEnd: (reason): void => {
        this.#subscription = undefined;
        if (reason !== undefined && this.#started && this.#failure === undefined && !this.#ending.signal.aborted) {
          const message = `The queue "${this.#name}" lost its consumer (${reason}). Subscribing again.`;
          senders.logger.warn({ event: 'consumer_lost', queue: this.#name }, message);
        }
        void this.#recover();
      },
    });
  }

  async #prepare({ session, declarer }: OpenConnection): Promise<void> {
    const { topology, declare } = this.#context;
    if (this.#queue && declare) {
      await declarer.ensure(this.#bindings, { force: this.#started });
      // A queue with other arguments could drop calls, so it is refused at start-up. A worker that is already running
      // goes on, since stopping it would save no call.
      if (!this.#started) await Promise.all([declarer.compare(this.#queue), declarer.compare(topology.dead.queue)]);
    } else if (!(await session.inspect(this.#name))) {
      if (this.#queue) throw undeclared(`the queue "${this.#name}"`);
      throw new PermanentBrokerError(
        'not_found',
        `The broker has no queue "${this.#name}". Create it, or correct its name.`,
      );
    }
  }
}
