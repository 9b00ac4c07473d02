import { CallError } from '../../call/errors.js';
import { isTracing } from '../../call/tracing.js';
import type { Stored } from '../../ledger/calls/recorder.js';
import type { OutgoingCall } from '../../ledger/entry.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Transaction } from '../../storage/postgres/user-transaction.js';
import type { Transport } from '../../transport/transport.js';
import type { Observer } from '../observer.js';
import type { Settings } from '../settings.js';
import type { CallBuilder, PreparedCall } from './builder.js';
import { callFailure } from './failure.js';
import { throughInterceptors } from './interception.js';
import { traceSend } from './spans.js';

export interface SenderParts {
  readonly settings: Settings;
  readonly transport: Pick<Transport, 'kind' | 'publish'>;
  readonly ledger: Pick<Ledger, 'recorder' | 'events'> | undefined;
  readonly builder: CallBuilder;
  readonly observers: ReadonlySet<Observer>;
}

/** Gets prepared calls stored. */
export class Sender {
  readonly #parts: SenderParts;
  #closed = false;

  constructor(parts: SenderParts) {
    this.#parts = parts;
  }

  /** Takes a call through the interceptors, and resolves once it is stored. */
  send(call: PreparedCall, signal?: AbortSignal, transaction?: Transaction): Promise<Stored> {
    const { interface: name, method } = call.descriptor;
    if (!isTracing() && !this.#parts.settings.interceptors.chainFor(name, method))
      return this.store(call, signal, transaction);
    return this.intercept(call, (ready) => this.store(ready, signal, transaction));
  }

  /** Takes a call through its span and the producer's interceptors to `last`, which gets it with the headers they set. */
  intercept<T>(call: PreparedCall, last: (call: PreparedCall) => Promise<T>): Promise<T> {
    const { settings, builder, transport } = this.#parts;
    if (!isTracing()) return throughInterceptors(call, last, settings, builder);
    return traceSend(call.descriptor, { kind: transport.kind, namespace: settings.namespace }, (headers) =>
      throughInterceptors(builder.withHeaders(call, headers), last, settings, builder),
    );
  }

  /** Records the call if there is a ledger, and publishes it. Once this resolves, the call will not be lost. */
  async store(call: PreparedCall, signal?: AbortSignal, transaction?: Transaction): Promise<Stored> {
    const { descriptor } = call;
    const { transport, ledger } = this.#parts;
    if (this.#closed) throw callFailure('unavailable', descriptor, 'the bus is closed. Connect again.');
    if (signal?.aborted) throw callFailure('cancelled', descriptor, 'its signal was aborted before it was sent.');
    let stored: Stored | undefined;
    try {
      const recorder = descriptor.ledger === undefined ? undefined : call.isEvent ? ledger?.events : ledger?.recorder;
      if (!recorder) await transport.publish(call, signal);
      else if (transaction !== undefined) stored = await recorder.recordInside(transaction, call);
      else stored = await recorder.record(call, signal);
    } catch (error) {
      if (!(error instanceof CallError)) throw error;
      throw callFailure(error.code, descriptor, error.message, error.cause);
    }
    if (!stored?.repeated) this.announce(call);
    return stored ?? { id: descriptor.id, repeated: false, published: true };
  }

  /** Tells the observers that a call or an event has been stored. */
  announce({ descriptor, isEvent }: Pick<OutgoingCall, 'descriptor' | 'isEvent'>): void {
    for (const observer of this.#parts.observers) observer[isEvent ? 'published' : 'stored']?.(descriptor);
  }

  close(): void {
    this.#closed = true;
  }
}
