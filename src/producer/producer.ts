import { callStorage } from '../call/current-call.js';
import { formatDuration, settlesWithin } from '../call/duration.js';
import { CallError } from '../call/errors.js';
import type { Contract } from '../contract/contract.js';
import type { Outgoing, Transport } from '../transport/transport.js';
import { describeCall } from '../wire/catalog.js';
import { encodeDescriptor, type Descriptor } from '../wire/descriptor.js';
import { instantOf } from '../wire/instant.js';
import type { Resolved } from '../wire/overloads.js';
import { decodeReply, type Reply } from '../wire/reply.js';
import { seal, type Mode, type RequestOptions, type Sealed, type SendOptions } from './envelope.js';
import { failure } from './failure.js';
import { intercepted } from './interception.js';
import { Replies } from './replies.js';
import type { Settings } from './settings.js';

/** A call that has passed every check, so that only the broker can still refuse it. */
export interface Prepared {
  readonly descriptor: Sealed;
  readonly message: Outgoing;
  /** Where the caller had the contract. */
  readonly resolved?: Resolved | undefined;
}

/** Hears what a bus does. It must not throw. */
export interface Watcher {
  stored?(descriptor: Sealed): void;
}

/** The way onto the bus that the SDK, the HTTP endpoint and a worker's child calls all share. */
export class Producer {
  /** The contracts that this process has called or serves, by name and alias, for validating corrected arguments. */
  readonly contracts = new Map<string, Contract>();
  readonly parked: Pick<Transport, 'scanParked' | 'countParked'>;
  readonly watchers = new Set<Watcher>();
  private readonly replies = new Replies();
  private readonly unserved = new Map<string, Promise<boolean>>();
  private closing: Promise<void> | undefined;

  constructor(
    readonly settings: Settings,
    readonly transport: Transport,
  ) {
    transport.listen(this.replies);
    this.parked = transport;
  }

  learn(contract: Contract): void {
    if (this.contracts.get(contract.name) === contract) return;
    for (const name of [contract.name, ...contract.aliases]) this.contracts.set(name, contract);
  }

  /** `call` must be a valid descriptor. */
  prepare(call: Descriptor, mode: Mode, options?: SendOptions & RequestOptions, resolved?: Resolved): Prepared {
    const descriptor = seal(call, mode, options, this.settings.now());
    const feature = descriptor.key !== undefined ? 'key' : descriptor.idempotencyKey !== undefined && 'idempotencyKey';
    if (feature) throw failure('needs_store', descriptor, `"${feature}" needs the ledger. Set CALLBUS_STORE.`);
    const message: Outgoing = {
      id: descriptor.id,
      interface: descriptor.interface,
      lane: descriptor.priority ?? 'normal',
      body: encodeDescriptor(descriptor, this.settings.maxBytes),
      notBefore: instantOf(descriptor.notBefore),
      replyToken: undefined,
      once: mode === 'request',
    };
    return { descriptor, message, resolved };
  }

  prepareTyped(contract: Contract, call: Resolved, mode: Mode, options?: SendOptions & RequestOptions): Prepared {
    this.learn(contract);
    return this.prepare(describeCall(call), mode, options, call);
  }

  /** Resolves once the call is stored. */
  send(prepared: Prepared, signal?: AbortSignal): Promise<void> {
    return intercepted(this, prepared, (call) => this.store(call, signal));
  }

  announce(descriptor: Sealed): void {
    for (const watcher of this.watchers) watcher.stored?.(descriptor);
  }

  private async store({ descriptor, message }: Prepared, signal?: AbortSignal): Promise<void> {
    if (this.closing) throw failure('unavailable', descriptor, 'the bus is closed. Connect again.');
    if (signal?.aborted) throw failure('cancelled', descriptor, 'its signal was aborted before it was sent.');
    try {
      await this.transport.publish(message, signal);
    } catch (error) {
      if (!(error instanceof CallError)) throw error;
      throw failure(error.code, descriptor, error.message, error.cause);
    }
    this.announce(descriptor);
  }

  /** Sends the call, and resolves with its reply if that comes within `ms`. Either way the call is stored. */
  async sendAndWait(prepared: Prepared, ms: number, signal?: AbortSignal): Promise<Reply | undefined> {
    const wait = this.replies.expect(ms, signal ? [signal] : []);
    if (signal?.aborted) wait.end('aborted');
    try {
      await this.send({ ...prepared, message: { ...prepared.message, replyToken: wait.token } });
    } catch (error) {
      wait.end('closed');
      throw error;
    }
    wait.stored = true;
    const answer = await wait.answer;
    return typeof answer === 'string' ? undefined : decodeReply(answer);
  }

  /** Sends a request, and resolves with its reply, which may be a failure. */
  async request({ descriptor, message }: Prepared, signal?: AbortSignal): Promise<Reply> {
    const signals = [signal, callStorage.getStore()?.signal].filter((one) => one !== undefined);
    if (signals.some((one) => one.aborted)) {
      throw failure('cancelled', descriptor, 'its signal was aborted before it was sent.');
    }
    const patience = (instantOf(descriptor.deadline) ?? 0) - this.settings.now();
    if (patience <= 0) throw failure('deadline_exceeded', descriptor, 'its deadline passed before it was sent.');

    const wait = this.replies.expect(patience, signals);
    let refusal: Error | undefined;
    this.store({ descriptor, message: { ...message, replyToken: wait.token } }, signal).then(
      () => (wait.stored = true),
      (error: unknown) => {
        refusal = error as Error;
        wait.end('closed');
      },
    );
    const answer = await wait.answer;
    if (typeof answer !== 'string') return decodeReply(answer);
    if (answer === 'timeout') throw await this.timedOut(descriptor, patience);
    const reason = { lost: 'the connection was lost', aborted: 'its signal was aborted', closed: 'the bus was closed' };
    throw (
      refusal ?? failure('outcome_unknown', descriptor, `${reason[answer]} before the reply came. It may have run.`)
    );
  }

  close(): Promise<void> {
    return (this.closing ??= this.transport.close().finally(() => {
      this.replies.close();
    }));
  }

  private async timedOut(descriptor: Sealed, patience: number): Promise<CallError> {
    const health = this.transport.health();
    let cause = 'The call may have run. Raise "timeout" if it needs longer.';
    if (!health.ok) cause = health.reason;
    else if (await this.isUnserved(descriptor.interface)) {
      cause = `No worker consumes ${descriptor.interface} in the namespace "${this.settings.namespace}". Start one.`;
    }
    return failure('deadline_exceeded', descriptor, `no reply came within ${formatDuration(patience)}. ${cause}`);
  }

  /** Requests that time out together share one question to the broker. */
  private isUnserved(interfaceName: string): Promise<boolean> {
    let asked = this.unserved.get(interfaceName);
    if (!asked) {
      const stats = this.transport.stats(interfaceName);
      asked = settlesWithin(stats, 1000)
        .then(async (settled) => settled && (await stats).consumers === 0)
        .catch(() => false)
        .finally(() => this.unserved.delete(interfaceName));
      this.unserved.set(interfaceName, asked);
    }
    return asked;
  }
}
