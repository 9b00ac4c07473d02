import type { Delivery, Settlement } from '../transport.js';
import type { Lease, Leases } from './sqlite/leases.js';
import type { Claimed } from './sqlite/queues.js';

/** A claimed message, which is lost when its lease is. */
export class HeldMessage implements Delivery {
  readonly body: Buffer;
  readonly trail: Delivery['trail'];
  readonly replyTo: Delivery['replyTo'];
  readonly redelivered: boolean;
  readonly readyAt: number;
  readonly #leases: Leases;
  readonly #lease: Lease;
  readonly #settle: Delivery['settle'];
  #settling: Promise<boolean> | undefined;

  constructor(message: Claimed, leases: Leases, lease: Lease, settle: Delivery['settle']) {
    this.body = message.body;
    this.trail = message.trail;
    this.replyTo = message.replyTo;
    this.redelivered = message.redelivered;
    this.readyAt = message.readyAt;
    this.#leases = leases;
    this.#lease = lease;
    this.#settle = settle;
  }

  get lost(): boolean {
    return this.#leases.isLost(this.#lease);
  }

  /** Only the first call counts: by a second, the message's number may belong to another. */
  settle(settlement: Settlement): Promise<boolean> {
    return (this.#settling ??= this.#settle(settlement));
  }
}
