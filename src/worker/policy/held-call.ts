import { newId } from '../../util/id.js';
import type { Contract } from '../../contract/contract.js';
import type { Claim } from '../../ledger/calls/state-machine.js';
import type { Delivery, Lane } from '../../transport/transport.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';
import { instantOf } from '../../wire/codec/instant.js';
import type { Success } from './outcome.js';

/** A call that this worker holds, from its delivery until it is settled. */
export class HeldCall {
  readonly id: string;
  /** Someone waits for it, so its failure goes to them instead of being parked. */
  readonly isRequest: boolean;
  /** It has one attempt: it is a request, if only by its mode, with no address to reply to. */
  readonly once: boolean;
  /** Epoch milliseconds. */
  readonly deadline: number | undefined;
  /** When the delivery came, by `performance.now()`. */
  heldSince = performance.now();
  /** Once the ledger has let its attempt begin. */
  claim: Claim | undefined;
  /** Its success, if the service's own transaction has recorded that. */
  committed: Success | undefined;

  constructor(
    /** It is replaced when a lost delivery comes back to this worker. */
    public delivery: Delivery,
    readonly descriptor: Descriptor,
    readonly lane: Lane,
    /** The interface on whose queues a copy goes. An old name stays, so that an old worker can still run the call. */
    readonly home: string,
    readonly contract: Contract | undefined,
  ) {
    this.id = descriptor.id ?? delivery.trail.id ?? newId();
    // The caller of a recorded request can also hear of its end from the ledger.
    const heard = descriptor.mode === 'request' && descriptor.ledger !== undefined;
    this.isRequest = heard || (delivery.replyTo !== undefined && descriptor.mode !== 'send');
    this.once = this.isRequest || descriptor.mode === 'request';
    this.deadline = instantOf(descriptor.deadline);
  }

  /** A running call waits for it, and has a slot that it may borrow. */
  get isNested(): boolean {
    return this.isRequest && this.descriptor.parentId !== undefined;
  }

  /** `shop.Billing.charge`. */
  get name(): string {
    return `${this.descriptor.interface}.${this.descriptor.method}`;
  }

  /** What every log line about the call carries. */
  logFields(): Record<string, unknown> {
    const { correlationId = this.id, interface: interfaceName, method } = this.descriptor;
    const attempt = this.delivery.trail.attempts + 1;
    return { callId: this.id, correlationId, interface: interfaceName, method, attempt };
  }
}
