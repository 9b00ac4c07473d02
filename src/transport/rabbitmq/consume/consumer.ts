import { settlesWithin } from '../../../util/timers.js';
import type { Consumer, Delivery, Source } from '../../transport.js';
import { backOff } from '../connection/backoff.js';
import { closedError, failedTo, Refusal, undeclared } from '../connection/errors.js';
import type { Line, Link } from '../connection/link.js';
import { closeChannel, ignore } from '../connection/session.js';
import type { Upkeep } from '../topology/recovery.js';
import type { Binding, Queue, Topology } from '../topology/topology.js';
import type { Outlets } from './delivery.js';
import { Subscription } from './subscription.js';

/** How long a pause or a resumption waits for the broker. */
const ANSWER_TIMEOUT = 5000;

/** What all the consumers of one transport share. */
export interface ConsumerContext {
  readonly link: Link;
  readonly topology: Topology;
  readonly upkeep: Upkeep;
  readonly outlets: Outlets;
  readonly declare: boolean;
  /** The consumers that have not been closed. */
  readonly consumers: Set<RabbitConsumer>;
}

/** Keeps a queue consumed, through one subscription after another. */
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
  /** Starts, stops, resizes and flushes take turns, each from the state that the last one left. */
  #turn: Promise<void> = Promise.resolve();
  /** The flush that waits for its turn, which all who ask meanwhile share. */
  #nextFlush: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #healing = false;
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
      this.#bindings = context.topology.served(route);
    }
    context.consumers.add(this);
  }

  /** Why it is not consuming, though it should be. */
  get trouble(): string | undefined {
    if (!this.#wanting) return undefined;
    return this.#context.link.trouble ?? this.#failure ?? `The queue "${this.#name}" is not being consumed yet.`;
  }

  /** Resolves once it consumes. It waits out an outage, but rejects on what waiting cannot mend. */
  async start(): Promise<void> {
    await this.#persist();
    if (this.#ending.signal.aborted) throw closedError();
    this.#started = true;
    this.#context.upkeep.keep(this.#bindings);
  }

  async pause(): Promise<void> {
    this.#paused = true;
    const answered = await settlesWithin(this.#align(), ANSWER_TIMEOUT);
    if (!answered) this.#subscription?.drop('the broker did not answer a request to pause');
  }

  async resume(): Promise<void> {
    this.#paused = false;
    await settlesWithin(this.#align(), ANSWER_TIMEOUT);
    void this.#heal();
  }

  /** Its acknowledgements must not overtake a cancel, or the broker would send more to a consumer that is ending. */
  async flush(): Promise<void> {
    if (!this.#subscription) return;
    this.#nextFlush ??= this.#inTurn(async () => {
      this.#nextFlush = undefined;
      // A flush that was already waiting when the consumer was closed is ahead of the cancel in turn.
      if (this.#ending.signal.aborted) await this.#subscription?.stop().catch(ignore);
      await this.#subscription?.flush();
    });
    await this.#nextFlush;
  }

  close(): Promise<void> {
    this.#ending.abort();
    this.#context.upkeep.release(this.#bindings);
    this.#closing ??= this.#close();
    return this.#closing;
  }

  /** The cancel takes its turn too, so that neither a flush nor the last acknowledgements can overtake it. */
  async #close(): Promise<void> {
    const subscription = this.#subscription;
    await subscription?.close(this.#inTurn(() => subscription.stop()));
    this.#context.consumers.delete(this);
  }

  get #wanting(): boolean {
    return !this.#paused && !this.#ending.signal.aborted && !this.#subscription?.consuming;
  }

  async #heal(): Promise<void> {
    if (this.#healing || !this.#started || !this.#wanting) return;
    this.#healing = true;
    await backOff(0, this.#ending.signal);
    await this.#persist().catch(ignore);
    this.#healing = false;
    if (!this.#context.link.closing.aborted) void this.#heal();
  }

  /** Tries until it consumes, or no longer should. Each cause of failure is logged once. */
  async #persist(): Promise<void> {
    const { link, outlets } = this.#context;
    for (let failures = 0; this.#wanting; failures++) {
      const { session } = await link.ready();
      try {
        await this.#align();
      } catch (thrown) {
        const error = failedTo(`consume the queue "${this.#name}"`, thrown);
        if (error instanceof Refusal && !this.#started) throw error;
        if (!session.ended && !this.#ending.signal.aborted && error.message !== this.#failure) {
          outlets.logger[error instanceof Refusal ? 'error' : 'warn']({ queue: this.#name }, error.message);
          this.#failure = error.message;
        }
        await backOff(failures, this.#ending.signal);
      }
    }
    this.#failure = undefined;
  }

  /** Starts or stops consuming, whichever is wanted by the time that its turn comes. */
  #align(): Promise<void> {
    return this.#inTurn(async () => {
      const { line } = this.#context.link;
      if (this.#paused) return this.#subscription?.stop();
      if (line && this.#wanting && !this.#subscription) await this.#subscribe(line);
      if (this.#wanting) await this.#subscription?.start();
    });
  }

  #inTurn(step: () => Promise<void> | undefined): Promise<void> {
    const turn = this.#turn.then(step);
    this.#turn = turn.catch(ignore);
    return turn;
  }

  async #subscribe(line: Line): Promise<void> {
    const { outlets } = this.#context;
    await this.#prepare(line);
    const amqpChannel = await line.session.channel();
    if (this.#ending.signal.aborted) return closeChannel(amqpChannel);
    this.#subscription = new Subscription(amqpChannel, {
      queue: this.#name,
      prefetch: this.#prefetch,
      healing: this.#started,
      outlets,
      onDelivery: this.#onDelivery,
      onResize: (size): void => void this.#inTurn(() => this.#subscription?.resize(size)),
      onEnd: (reason): void => {
        this.#subscription = undefined;
        if (reason !== undefined && this.#started && this.#failure === undefined && !this.#ending.signal.aborted) {
          const message = `The queue "${this.#name}" lost its consumer (${reason}). Subscribing again.`;
          outlets.logger.warn({ queue: this.#name }, message);
        }
        void this.#heal();
      },
    });
  }

  async #prepare({ session, declarer }: Line): Promise<void> {
    const { topology, declare } = this.#context;
    if (this.#queue && declare) {
      await declarer.ensure(this.#bindings, { afresh: this.#started });
      // With other arguments the broker could drop calls. Once running, though, stopping would help no one.
      if (!this.#started) await Promise.all([declarer.compare(this.#queue), declarer.compare(topology.dead.queue)]);
    } else if (!(await session.inspect(this.#name))) {
      if (this.#queue) throw undeclared(`the queue "${this.#name}"`);
      throw new Refusal('not_found', `The broker has no queue "${this.#name}". Create it, or correct its name.`);
    }
  }
}
