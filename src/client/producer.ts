import type { Ledger } from '../ledger/ledger.js';
import type { Health, Transport } from '../transport/transport.js';
import { SchedulesClient } from './control/schedules.js';
import { ServiceControl } from './control/services.js';
import { SubscriptionsClient } from './events/subscriptions.js';
import { KnownContracts } from './known-contracts.js';
import type { Observer } from './observer.js';
import { ParkedCallsClient } from './parked/parked-calls.js';
import { CallBuilder } from './send/builder.js';
import { Requester } from './send/requester.js';
import { Sender } from './send/sender.js';
import type { Settings } from './settings.js';
import { Teller } from './teller.js';
import { Tracker } from './tracker.js';

/**
 * The parts of one connection to the bus, put together. The SDK, the HTTP endpoint, the command and a worker's child calls
 * all go through them. No part knows this class: each is handed what it uses.
 */
export class Producer {
  readonly settings: Settings;
  readonly transport: Transport;
  readonly ledger: Ledger | undefined;
  readonly contracts = new KnownContracts();
  readonly observers = new Set<Observer>();
  /** Told that consumers are back after an outage, and when that may have begun. */
  readonly outageListeners = new Set<(since: number) => void>();
  readonly builder: CallBuilder;
  readonly sender: Sender;
  readonly requester: Requester;
  readonly tracker: Tracker;
  readonly teller: Teller;
  readonly subscriptions: SubscriptionsClient;
  readonly services: ServiceControl;
  readonly schedules: SchedulesClient;
  readonly parked: ParkedCallsClient;
  #closing: Promise<void> | undefined;

  constructor(settings: Settings, transport: Transport, ledger?: Ledger) {
    const { contracts, observers } = this;
    this.settings = settings;
    this.transport = transport;
    this.ledger = ledger;
    const builder = (this.builder = new CallBuilder(settings, contracts, ledger));
    const sender = (this.sender = new Sender({ settings, transport, ledger, builder, observers }));
    const requester = (this.requester = new Requester({
      settings,
      transport,
      ledger,
      sender,
      health: (): Health => this.health(),
    }));
    this.tracker = new Tracker(ledger, contracts, settings.now);
    this.teller = new Teller(ledger, builder);
    this.services = new ServiceControl(ledger);
    this.subscriptions = new SubscriptionsClient(transport, ledger);
    this.schedules = new SchedulesClient({ settings, ledger, contracts, builder, sender });
    this.parked = new ParkedCallsClient({ settings, transport, ledger, contracts, builder, requester });
  }

  health(): Health {
    const broker = this.transport.health();
    return broker.ok && this.ledger ? this.ledger.health() : broker;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    this.sender.close();
    // A send that is under way needs both the ledger and the transport, so neither closes until it has finished.
    if (this.ledger) await this.ledger.finish();
    await Promise.all([this.transport.close(), this.ledger?.close()]);
    this.requester.replies.close();
  }
}
