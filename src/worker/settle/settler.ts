import { settlesWithin } from '../../call/duration.js';
import type { ErrorRecord } from '../../call/error-record.js';
import type { Logger } from '../../util/logger.js';
import type { Producer } from '../../client/producer.js';
import type { Settings } from '../../client/settings.js';
import type { Watcher } from '../../client/observer.js';
import type { Consumer, Delivery, Settlement } from '../../transport/transport.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';
import type { Again, Fate } from '../policy/policy.js';
import type { HeldCall } from '../policy/held-call.js';
import type { Journal } from './call-claims.js';
import { disposalOf } from '../execute/executor.js';
import { Recollection } from './redelivery-cache.js';
import { settlementOf, unreadableSettlement } from './settlement.js';
import { Tally } from '../../util/wait-group.js';

const SAYINGS: Record<Again['why'], readonly ['debug' | 'warn', string]> = {
  retry: ['warn', 'The attempt failed, and the call will be retried.'],
  outage: ['warn', 'The target is down. The call goes back with no attempt spent.'],
  unknown: ['warn', 'This worker lacks the method. The call is offered again, in case a newer one has it.'],
  redelivered: ['warn', 'The worker that held the call never settled it. It goes again.'],
  busy: ['debug', 'Another attempt has the call. This copy waits.'],
  early: ['debug', 'The call is not due yet.'],
  returned: ['debug', 'The call was given back.'],
};
/** A broker that takes no copies must not hold up calls for good. */
const FLUSH_PATIENCE = 2000;

/** Carries out the fates of calls, and says what happened. */
export class Settler {
  readonly recollection = new Recollection();
  /** Settlements that the transport has not finished. */
  readonly pending = new Tally();
  readonly watchers: ReadonlySet<Watcher>;
  private readonly copies = new Set<Promise<boolean>>();
  private readonly logger: Logger;

  constructor(
    private readonly producer: Producer,
    private readonly settings: Settings,
    private readonly journal: Journal | undefined,
    private readonly consumers: () => readonly Consumer[],
  ) {
    this.logger = settings.logger;
    this.watchers = producer.watchers;
  }

  /** Never rejects. */
  async settle(held: HeldCall, proposed: Fate): Promise<void> {
    this.pending.add();
    try {
      const fate = this.journal ? await this.journal.end(held, proposed) : proposed;
      this.report(held, fate);
      const settlement = settlementOf(held, fate, this.settings.now());
      // The call may come back to this worker while its lost delivery is still being settled.
      for (let { delivery } = held; !(await this.store(delivery, settlement)); delivery = held.delivery) {
        if (held.delivery !== delivery) continue;
        this.recollection.remember(held, fate);
        return;
      }
      this.recollection.release(held);
      if (fate.kind === 'succeeded') for (const child of fate.children) this.producer.announce(child.descriptor);
    } catch (error) {
      // The ledger gives up only when its bus is closed, and the delivery is then lost in any case.
      if (!this.journal?.ledger.closing.aborted) throw error;
    } finally {
      this.pending.done();
    }
  }

  /** Parks a message that cannot be read or trusted. Nothing that it claims reaches the ledger as a running call. */
  parkUnopened(delivery: Delivery, interfaceName: string, error: ErrorRecord, claimed?: Descriptor): void {
    const settlement = unreadableSettlement(delivery, interfaceName, error, this.settings.now(), claimed);
    for (const watcher of this.watchers)
      watcher.disposed?.(claimed ?? { interface: interfaceName, method: '' }, 'parked');
    this.logger.error({ callId: settlement.park?.[0]?.id, interface: interfaceName, error }, 'A message was parked.');
    this.pending.add();
    void this.store(delivery, settlement).then(() => this.pending.done());
  }

  /**
   * Waits until the broker knows of the settlements so far. A call that may kill the process starts only after this:
   * otherwise its own last copy could come back beside it, and its strikes be split between the two.
   */
  async flush(): Promise<void> {
    const flushed = Promise.all(this.copies).then(() => Promise.all(this.consumers().map((one) => one.flush())));
    await settlesWithin(flushed, FLUSH_PATIENCE);
  }

  private store(delivery: Delivery, settlement: Settlement): Promise<boolean> {
    const storing = delivery.settle(settlement);
    if (settlement.publish?.length) {
      this.copies.add(storing);
      void storing.then(() => this.copies.delete(storing));
    }
    return storing;
  }

  private report(held: HeldCall, fate: Fate): void {
    if (this.watchers.size > 0 && held.descriptor.mode !== 'check') {
      for (const watcher of this.watchers) watcher.disposed?.(held.descriptor, disposalOf(held, fate));
    }
    if (fate.kind === 'succeeded') {
      const { level } = this.logger;
      if (level === 'debug' || level === 'trace') this.logger.debug(held.logFields(), 'The call succeeded.');
    } else if (fate.kind === 'settled') this.logger.debug(held.logFields(), 'The ledger has settled the call.');
    else if (fate.kind === 'again') {
      const [level, saying] = SAYINGS[fate.why];
      const due = fate.notBefore === undefined ? undefined : new Date(fate.notBefore).toISOString();
      this.logger[level]({ ...held.logFields(), due, error: fate.error }, saying);
    } else if (held.isRequest) {
      const level = fate.error.code === 'fault' ? 'debug' : 'warn';
      this.logger[level]({ ...held.logFields(), error: fate.error }, 'The request failed, and its caller is told.');
    } else this.logger.error({ ...held.logFields(), error: fate.error }, 'The call was parked.');
  }
}
