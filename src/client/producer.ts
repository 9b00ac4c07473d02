import { CallError } from '../call/errors.js';
import type { Contract } from '../contract/contract.js';
import type { Entry } from '../ledger/entry.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Recorded } from '../ledger/calls/recorder.js';
import type { Transaction } from '../storage/postgres/user-transaction.js';
import type { Health, Outgoing, Transport } from '../transport/transport.js';
import { describeCall } from '../wire/catalog.js';
import { encodeDescriptor, type Descriptor } from '../wire/descriptor/descriptor.js';
import { instantOf } from '../wire/codec/instant.js';
import type { Resolved } from '../wire/overloads/overloads.js';
import { bearsSignature } from '../wire/descriptor/signing.js';
import { seal, type Mode, type RequestOptions, type Sealed, type SendOptions } from './send/envelope.js';
import { failure } from './send/failure.js';
import { intercepted } from './send/interception.js';
import { nest } from './send/nested-request.js';
import { Requester } from './send/requester.js';
import type { Settings } from './settings.js';
import { Tracker } from './tracker.js';
import type { Watcher } from './observer.js';

/** A call that has passed every check, so that only the broker or the ledger can still refuse it. */
export interface Prepared {
  readonly descriptor: Sealed;
  readonly message: Outgoing;
  /** Where the caller had the contract. */
  readonly resolved?: Resolved | undefined;
  /** Where this process knows it. */
  readonly contract?: Contract | undefined;
}

/** How a call was stored. */
export type Stored = Recorded;

/** The way onto the bus that the SDK, the HTTP endpoint and a worker's child calls all share. */
export class Producer {
  /** The contracts that this process has called or serves, by name and alias. */
  readonly contracts = new Map<string, Contract>();
  readonly parked: Pick<Transport, 'scanParked' | 'countParked'>;
  readonly watchers = new Set<Watcher>();
  /** Told that consumers are back after an outage, and when that may have begun. */
  readonly outageListeners = new Set<(since: number) => void>();
  readonly requester = new Requester(this);
  readonly tracker = new Tracker(this);
  private closing: Promise<void> | undefined;

  constructor(
    readonly settings: Settings,
    readonly transport: Transport,
    readonly ledger?: Ledger,
  ) {
    transport.listen(this.requester.replies);
    this.parked = ledger?.parked ?? transport;
  }

  learn(contract: Contract): void {
    if (this.contracts.get(contract.name) === contract) return;
    for (const name of [contract.name, ...contract.aliases]) this.contracts.set(name, contract);
  }

  /** `call` must be a valid descriptor. */
  prepare(call: Descriptor, mode: Mode, options?: SendOptions & RequestOptions, resolved?: Resolved): Prepared {
    const descriptor = seal(call, mode, options, this.settings.now());
    if (mode === 'request') nest(descriptor, this.settings.namespace);
    const ledger = mode === 'check' ? undefined : this.ledger?.id;
    if (ledger !== descriptor.ledger) descriptor.ledger = ledger;
    const feature = this.ledger ? undefined : ledgerFeatureOf(descriptor, options);
    if (feature) throw failure('needs_store', descriptor, `"${feature}" needs the ledger. Set CALLBUS_STORE.`);
    const message: Outgoing = {
      id: descriptor.id,
      interface: descriptor.interface,
      lane: descriptor.priority ?? 'normal',
      body: this.encode(descriptor),
      notBefore: instantOf(descriptor.notBefore),
      replyToken: undefined,
      once: mode === 'request',
      pack: resolved?.codec.signature.pack,
    };
    return { descriptor, message, resolved, contract: this.contracts.get(descriptor.interface) };
  }

  prepareTyped(contract: Contract, call: Resolved, mode: Mode, options?: SendOptions & RequestOptions): Prepared {
    this.learn(contract);
    return this.prepare(describeCall(call), mode, options, call);
  }

  /** A descriptor's bytes, signed if this bus has a key. A signature that it came with is void by now. */
  encode(descriptor: Descriptor): Buffer {
    const { signer, maxBytes } = this.settings;
    if (descriptor.signature !== undefined) descriptor.signature = undefined;
    const body = encodeDescriptor(descriptor, maxBytes - (signer?.overhead ?? 0));
    return signer ? signer.sign(body) : body;
  }

  /** Signs the new bytes of a parked call only if the old ones were signed, so that a replay vouches for no forgery. */
  resigned(original: Buffer, rewritten: Buffer): Buffer {
    const { signer } = this.settings;
    if (signer) return signer.hasSigned(original) ? signer.sign(rewritten) : rewritten;
    if (!bearsSignature(original)) return rewritten;
    const remedy = 'Set CALLBUS_SIGNING_KEYS as the workers have it, or replay it over HTTP.';
    throw new CallError('unauthenticated', `The parked call is signed, and this replay would change it. ${remedy}`);
  }

  /** Takes a call through the interceptors, and resolves once it is stored. */
  send(prepared: Prepared, signal?: AbortSignal, transaction?: Transaction): Promise<Stored> {
    return intercepted(this, prepared, (call) => this.store(call, signal, transaction));
  }

  async store(prepared: Prepared, signal?: AbortSignal, transaction?: Transaction): Promise<Stored> {
    const { descriptor, message } = prepared;
    if (this.closing) throw failure('unavailable', descriptor, 'the bus is closed. Connect again.');
    if (signal?.aborted) throw failure('cancelled', descriptor, 'its signal was aborted before it was sent.');
    let stored: Stored = { id: descriptor.id, repeated: false, published: true };
    try {
      const recorder = descriptor.ledger === undefined ? undefined : this.ledger?.recorder;
      if (!recorder) await this.transport.publish(message, signal);
      else if (transaction !== undefined) stored = await recorder.recordInside(transaction, entryOf(prepared));
      else stored = await recorder.record(entryOf(prepared), () => this.transport.publish(message, signal));
    } catch (error) {
      if (!(error instanceof CallError)) throw error;
      throw failure(error.code, descriptor, error.message, error.cause);
    }
    if (!stored.repeated) this.announce(descriptor);
    return stored;
  }

  announce(descriptor: Sealed): void {
    for (const watcher of this.watchers) watcher.stored?.(descriptor);
  }

  health(): Health {
    const broker = this.transport.health();
    return broker.ok && this.ledger ? this.ledger.health() : broker;
  }

  close(): Promise<void> {
    return (this.closing ??= this.end());
  }

  private async end(): Promise<void> {
    // Each needs the other to finish a send that is under way.
    if (this.ledger) await this.ledger.finish();
    await Promise.all([this.transport.close(), this.ledger?.close()]);
    this.requester.replies.close();
  }
}

export function entryOf({ descriptor, message, contract }: Prepared): Entry {
  return { id: descriptor.id, interface: descriptor.interface, descriptor, body: message.body, contract };
}

/** The first thing that this call asks for which only the ledger can give. */
export function ledgerFeatureOf({ key, idempotencyKey }: Descriptor, options?: SendOptions): string | undefined {
  if (key !== undefined) return 'key';
  if (idempotencyKey !== undefined) return 'idempotencyKey';
  return options?.transaction === undefined ? undefined : 'transaction';
}
