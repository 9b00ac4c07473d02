import type { Channel, Message } from 'amqplib';

/** How long an acknowledgement waits for others to share its frame. Each frame costs the queue a write to its log. */
const GATHER_MS = 3;

/** Batches the acknowledgements of one AMQP channel into as few frames as is safe. */
export class AckBatcher {
  /** How many frames have been sent. */
  frames = 0;
  /** When the last frame was sent, by `performance.now()`. */
  sentAt = -Infinity;
  /** How many calls are unsettled. A message that is a pack counts for each of its calls. */
  calls = 0;
  readonly #amqpChannel: Pick<Channel, 'ack'>;
  /** The number of unsettled calls in each message, by delivery tag. Tags rise, so the first entry has the lowest. */
  readonly #unsettled = new Map<number, number>();
  readonly #prefetchLimit: { readonly size: number };
  #settled: number[] = [];
  #timer: NodeJS.Timeout | undefined;
  #holds = 0;

  /**
   * A batch is sent early once it holds a quarter of `prefetch`, since unacknowledged messages block new deliveries.
   */
  constructor(amqpChannel: Pick<Channel, 'ack'>, prefetch: { readonly size: number } = { size: 1 }) {
    this.#amqpChannel = amqpChannel;
    this.#prefetchLimit = prefetch;
  }

  get unsettled(): number {
    return this.#unsettled.size;
  }

  received(tag: number, calls = 1): void {
    this.#unsettled.set(tag, calls);
    this.calls += calls;
  }

  /**
   * Settles one call of a message, and acknowledges the message after its last call. A tag is never acknowledged twice,
   * since the broker would close the channel.
   */
  settle(tag: number): void {
    const left = this.#unsettled.get(tag);
    if (left === undefined) return;
    this.calls--;
    if (left > 1) this.#unsettled.set(tag, left - 1);
    else {
      this.#unsettled.delete(tag);
      const waiting = this.#settled.push(tag);
      if (waiting === Math.ceil(this.#prefetchLimit.size / 4)) setImmediate(this.#sendUnlessHeld);
      else this.#timer ??= setTimeout(this.#sendUnlessHeld, GATHER_MS);
    }
  }

  /** How many messages with a tag of `first` or more the broker still counts as unacknowledged. */
  outstandingFrom(first: number): number {
    return [...this.#unsettled.keys(), ...this.#settled].filter((tag) => tag >= first).length;
  }

  /** Suspends automatic sending while `work` runs. An explicit `send` still works. */
  async holdDuring(work: () => Promise<void>): Promise<void> {
    this.#holds++;
    try {
      await work();
    } finally {
      this.#holds--;
      this.#sendUnlessHeld();
    }
  }

  readonly #sendUnlessHeld = (): void => {
    if (this.#holds === 0) this.send();
  };

  /**
   * Sends the batch. A `multiple` acknowledgement covers every lower tag, so one is used only below the lowest
   * unsettled tag, and each settled tag above that gets a frame of its own.
   */
  send(): void {
    const settled = this.#settled;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (settled.length === 0) return;
    this.#settled = [];
    const [lowestUnsettled = Infinity] = this.#unsettled.keys();
    let upTo = 0;
    for (const tag of settled) {
      if (tag > lowestUnsettled) this.#ack(tag, false);
      else if (tag > upTo) upTo = tag;
    }
    if (upTo > 0) this.#ack(upTo, true);
    this.sentAt = performance.now();
  }

  #ack(deliveryTag: number, multiple: boolean): void {
    this.frames++;
    try {
      this.#amqpChannel.ack({ fields: { deliveryTag } } as Message, multiple);
    } catch {
      // The channel has closed. Its `close` listener handles that, and the broker redelivers the message.
    }
  }
}
