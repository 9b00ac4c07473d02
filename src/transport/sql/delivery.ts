import type { Delivery, DeliveryMetadata, ReplyAddress, Settlement } from '../transport.js';
import type { ClaimedMessage, QueueLease, QueueStore } from './queue-store.js';

/** A claimed message, which is lost when its lease is. */
export class SqlDelivery implements Delivery {
  readonly body: Buffer;
  readonly metadata: DeliveryMetadata;
  readonly replyTo: ReplyAddress | undefined;
  readonly redelivered: boolean;
  readonly readyAt: number;
  readonly #store: Pick<QueueStore, 'isLost'>;
  readonly #lease: QueueLease;
  readonly #settle: Delivery['settle'];
  #settling: Promise<boolean> | undefined;

  constructor(
    message: ClaimedMessage,
    store: Pick<QueueStore, 'isLost'>,
    lease: QueueLease,
    settle: Delivery['settle'],
  ) {
    this.body = message.body;
    this.metadata = message.metadata;
    this.replyTo = message.replyTo;
    this.redelivered = message.redelivered;
    this.readyAt = message.readyAt;
    this.#store = store;
    this.#lease = lease;
    this.#settle = settle;
  }

  get lost(): boolean {
    return this.#store.isLost(this.#lease);
  }

  /** Only the first call counts, since the number of a deleted message can be given to a new one. */
  settle(settlement: Settlement): Promise<boolean> {
    return (this.#settling ??= this.#settle(settlement));
  }
}
