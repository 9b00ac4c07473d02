import type { Channel, Message } from 'amqplib';

/** Each frame is a write to the queue's log, so in a stream of calls it pays to wait this long for the next ones. */
const GATHER_MS = 3;

/** The deliveries of one AMQP channel, acknowledged together, in as few frames as is safe. */
export class Acks {
  /** How many frames have been sent. */
  frames = 0;
  /** When the last one was, by `performance.now()`. */
  sentAt = -Infinity;
  /** The calls that are not settled. A pack has many. */
  calls = 0;
  readonly #amqpChannel: Pick<Channel, 'ack'>;
  /** How many calls each message still waits for. Tags rise, so the first of these is the lowest. */
  readonly #unsettled = new Map<number, number>();
  readonly #window: { readonly size: number };
  #settled: number[] = [];
  #timer: NodeJS.Timeout | undefined;
  #holds = 0;

  /** No acknowledgement waits once a quarter of the `window` does, since the broker sends nothing in their place. */
  constructor(amqpChannel: Pick<Channel, 'ack'>, window: { readonly size: number } = { size: 1 }) {
    this.#amqpChannel = amqpChannel;
    this.#window = window;
  }

  get unsettled(): number {
    return this.#unsettled.size;
  }

  received(tag: number, calls = 1): void {
    this.#unsettled.set(tag, calls);
    this.calls += calls;
  }

  /** Settles one call of a message. After its last, the tag is acknowledged: never twice, which would close the channel. */
  settle(tag: number): void {
    const left = this.#unsettled.get(tag);
    if (left === undefined) return;
    this.calls--;
    if (left > 1) this.#unsettled.set(tag, left - 1);
    else {
      this.#unsettled.delete(tag);
      const waiting = this.#settled.push(tag);
      if (waiting === Math.ceil(this.#window.size / 4)) setImmediate(this.#sendUnlessHeld);
      else this.#timer ??= setTimeout(this.#sendUnlessHeld, GATHER_MS);
    }
  }

  /** How many messages from this tag on the broker has had no acknowledgement for. */
  outstandingFrom(first: number): number {
    return [...this.#unsettled.keys(), ...this.#settled].filter((tag) => tag >= first).length;
  }

  /** Sends nothing unasked while `work` runs. */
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

  /** Sends what has been settled: one frame for all that lies below every unsettled tag, and one each for the rest. */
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
      // The channel has closed. Its owner hears of that, and the broker delivers the message again.
    }
  }
}
