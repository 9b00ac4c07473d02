import type { Observer } from '../../client/observer.js';
import type { Sender } from '../../client/send/sender.js';
import type { Settings } from '../../client/settings.js';
import { interfaceIn, subscriberIn } from '../../contract/address.js';
import type { Consumer, Delivery, Settlement } from '../../transport/transport.js';
import { InFlightMap } from '../../util/in-flight-map.js';
import { settlesWithin } from '../../util/timers.js';
import type { HeldCall } from '../policy/held-call.js';
import type { Outcome } from '../policy/outcome.js';
import { decide, type AttemptRules } from '../policy/policy.js';
import type { CallClaims } from './call-claims.js';
import type { RedeliveryCache } from './redelivery-cache.js';
import { labelOf, logDisposition } from './report.js';
import { settlementOf, unreadableSettlement, type Unreadable } from './settlement.js';

/** A broker that takes no copies must not hold up calls for good. */
const FLUSH_TIMEOUT_MS = 2000;

export interface SettlerParts {
  readonly settings: Pick<Settings, 'logger' | 'now'>;
  readonly claims: CallClaims | undefined;
  readonly redeliveries: RedeliveryCache;
  readonly observers: ReadonlySet<Observer>;
  readonly sender: Pick<Sender, 'announce'>;
  readonly consumers: readonly Consumer[];
}

/**
 * Asks the policy what to do about an outcome, and carries that out, always in this order:
 *
 * 1. The ledger records it, if there is a ledger.
 * 2. The transport stores whatever takes the message's place: a retry, a parked copy, or child calls.
 * 3. The reply is sent.
 * 4. The message is acknowledged.
 *
 * The acknowledgement comes last, so a process that dies at any point leaves its message to be delivered again. That can
 * repeat a step, but never loses a call. With a ledger, the redelivery finds what step 1 recorded and does not run again.
 */
export class Settler {
  readonly #parts: SettlerParts;
  /** The settlements that publish a copy, while the transport is storing them. */
  readonly #copies = new InFlightMap<Promise<boolean>>();

  constructor(parts: SettlerParts) {
    this.#parts = parts;
  }

  /** `rules` are needed only if an attempt was made. */
  async settle(call: HeldCall, outcome: Outcome, rules?: AttemptRules): Promise<void> {
    const { settings, claims, redeliveries, observers, sender } = this.#parts;
    if (outcome.kind === 'lost' && call.delivery.lost) {
      redeliveries.remember(call, undefined);
      return;
    }
    const proposed = decide(call, outcome, settings.now(), rules);
    const disposition = claims ? await claims.record(call, proposed) : proposed;
    if (!disposition) return;
    logDisposition(settings.logger, call, disposition);
    if (call.descriptor.mode !== 'check')
      for (const observer of observers) observer.settled?.(call.observed, labelOf(disposition));

    const settlement = settlementOf(call, disposition, settings.now());
    // If the delivery is lost, the call may already have come back to this worker, with a new delivery to settle instead.
    for (let { delivery } = call; !(await this.#store(delivery, settlement)); delivery = call.delivery) {
      if (call.delivery !== delivery) continue;
      redeliveries.remember(call, disposition);
      return;
    }
    redeliveries.release(call);
    if (disposition.action === 'complete') for (const child of disposition.children) sender.announce(child);
    if (disposition.action === 'suspend')
      for (const { child } of disposition.steps.added) if (child) sender.announce(child);
  }

  /** Parks a message that cannot be read or trusted. It bypasses the ledger, where it could end an honest call of its id. */
  async parkUnreadable(delivery: Delivery, unreadable: Unreadable): Promise<void> {
    const { settings, observers } = this.#parts;
    const { interface: name, error, claimed } = unreadable;
    const observed = {
      interface: claimed?.interface ?? interfaceIn(name),
      method: claimed?.method ?? '',
      subscriber: subscriberIn(name),
    };
    const settlement = unreadableSettlement(delivery, unreadable, settings.now());
    for (const observer of observers) observer.settled?.(observed, 'parked');
    settings.logger.error(
      { event: 'call_parked', callId: settlement.park?.[0]?.id, interface: name, error },
      'A message was parked.',
    );
    await this.#store(delivery, settlement);
  }

  /**
   * Waits until the broker knows of the settlements so far. A call that may kill the process starts only after this.
   * Otherwise its own previous copy could come back beside it, and its crashes would be split between the two.
   */
  async flush(): Promise<void> {
    const flushed = Promise.all(this.#copies).then(() => Promise.all(this.#parts.consumers.map((one) => one.flush())));
    await settlesWithin(flushed, FLUSH_TIMEOUT_MS);
  }

  #store(delivery: Delivery, settlement: Settlement): Promise<boolean> {
    const storing = delivery.settle(settlement);
    if (settlement.publish?.length) {
      this.#copies.add(storing);
      void storing.then(() => this.#copies.delete(storing));
    }
    return storing;
  }
}
