import type { CallName } from '../../client/observer.js';
import { callIdAt, subscriberIn } from '../../contract/address.js';
import type { Contract } from '../../contract/contract.js';
import type { Claim, Complete } from '../../ledger/disposition.js';
import type { Entry, Hold } from '../../ledger/entry.js';
import type { Delivery, Lane } from '../../transport/transport.js';
import { newId } from '../../util/id.js';
import { instantOf } from '../../wire/codec/instant.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';

/** A call that this worker holds, from its delivery until it is settled. */
export class HeldCall {
  readonly id: string;
  readonly descriptor: Descriptor;
  readonly lane: Lane;
  /** The address on whose queues a copy goes. A former name stays, so that a worker which has only that can run it. */
  readonly home: string;
  /** Present if it is an event, which this subscriber gets. */
  readonly subscriber: string | undefined;
  /** Absent if this worker does not serve the interface. */
  readonly contract: Contract | undefined;
  /** Someone waits for it, so its failure goes to them instead of being parked. */
  readonly isRequest: boolean;
  /** It has only one attempt. That holds for every request, even one that has no address to reply to. */
  readonly once: boolean;
  /** Epoch milliseconds. */
  readonly deadline: number | undefined;
  /** Present if it was taken from the ledger's own queue. */
  hold: Hold | undefined;
  /** It is replaced when a lost delivery comes back to this worker. */
  delivery: Delivery;
  /** When the delivery came, by `performance.now()`. */
  heldSince = performance.now();
  /** Whether its method is declared idempotent. It is known once the overload has been chosen. */
  idempotent: boolean | undefined;
  /** Once the ledger has let its attempt begin. */
  claim: Claim | undefined;
  /** Its success, if the service's own transaction has recorded that. */
  committed: Complete | undefined;
  /** Told once its disposition has been carried out. */
  onSettled: (() => void) | undefined;

  constructor(delivery: Delivery, descriptor: Descriptor, lane: Lane, home: string, contract?: Contract) {
    this.subscriber = subscriberIn(home);
    this.id =
      descriptor.id === undefined ? (delivery.metadata.id ?? callIdAt(home, newId())) : callIdAt(home, descriptor.id);
    this.delivery = delivery;
    this.descriptor = descriptor;
    this.lane = lane;
    this.home = home;
    this.contract = contract;
    // The caller of a recorded request needs no reply address, since it can read the outcome from the ledger.
    const polled = descriptor.mode === 'request' && descriptor.ledger !== undefined;
    const isEvent = this.subscriber !== undefined && descriptor.mode !== 'check';
    this.isRequest = !isEvent && (polled || (delivery.replyTo !== undefined && descriptor.mode !== 'send'));
    this.once = this.isRequest || (!isEvent && descriptor.mode === 'request');
    this.deadline = instantOf(descriptor.deadline);
  }

  /** `shop.Billing.charge`. */
  get name(): string {
    return `${this.descriptor.interface}.${this.descriptor.method}`;
  }

  /** The address under which it is recorded and parked. */
  get address(): string {
    return this.subscriber === undefined ? this.descriptor.interface : this.home;
  }

  /** What observers know it by. */
  get observed(): CallName {
    const { descriptor, subscriber } = this;
    return { interface: descriptor.interface, method: descriptor.method, subscriber };
  }

  /** The number of the attempt that this delivery is for. The first is 1. */
  get attempt(): number {
    return this.delivery.metadata.attempts + 1;
  }

  /** A running call waits for it, and has a slot that it may borrow. */
  get isNested(): boolean {
    return this.isRequest && this.descriptor.parentId !== undefined;
  }

  /** A worker has held it without settling it, so it may be what kills workers. */
  get wasInCrash(): boolean {
    return this.lane === 'suspect' || this.delivery.metadata.crashes > 0;
  }

  /** The call as the ledger takes it. */
  get entry(): Entry {
    const { id, descriptor, delivery, contract } = this;
    return {
      id,
      interface: this.address,
      descriptor,
      body: delivery.body,
      replyTo: delivery.replyTo,
      contract,
      hold: this.hold,
    };
  }

  /** What every log line about the call carries. */
  logFields(): Record<string, unknown> {
    const { correlationId = this.descriptor.id ?? this.id, interface: interfaceName, method } = this.descriptor;
    return {
      callId: this.id,
      correlationId,
      interface: interfaceName,
      method,
      attempt: this.attempt,
      ...(this.subscriber !== undefined && { subscriber: this.subscriber }),
    };
  }
}
