import type { CurrentCall } from '../../call/current-call.js';
import { formatDuration, settlesWithin } from '../../call/duration.js';
import { describeThrown } from '../../call/error-record.js';
import type { Contract } from '../../contract/contract.js';
import type { PgClient } from '../../storage/postgres/user-transaction.js';
import type { Bus, CallHandle } from '../../client/bus.js';
import { record, type Recording } from '../../client/send/capture.js';
import type { SendOptions } from '../../client/send/envelope.js';
import { intercepted } from '../../client/send/interception.js';
import type { Prepared } from '../../client/producer.js';
import { ProducerBus } from '../../client/producer-bus.js';
import { Handle } from '../../client/tracker.js';
import type { HeldCall } from '../policy/held-call.js';
import type { Journal } from '../settle/call-claims.js';
import type { Success } from '../policy/outcome.js';
import type { Resource, Scope } from '../define/resource.js';
import type { Workplace } from '../intake/service-gate.js';

interface Opened {
  readonly resource: Resource<unknown>;
  readonly value: unknown;
}

/** Marks a resource whose own commit settles the race with a cancellation. */
export const SETTLES_ITSELF = Symbol('settles itself');

/** How long one abort may take before the next resource gets its turn. */
const ABORT_PATIENCE = 10_000;

/** The scope of one attempt: opened, invoked, then closed or aborted. Each resource is released exactly once. */
export class Channel implements Scope {
  /** The sends that go out if the channel closes. */
  readonly children: Prepared[] = [];
  private readonly opened: Opened[] = [];
  private openings: Map<Resource<unknown>, Promise<unknown>> | undefined;
  private state: 'open' | 'ended' = 'open';

  private success: Success | undefined;
  readonly bus: Bus;
  readonly journal: Journal | undefined;

  constructor(
    readonly call: CurrentCall,
    private readonly held: HeldCall,
    place: Workplace,
  ) {
    this.bus = place.bus;
    this.journal = place.journal;
  }

  /** Whether closing has anything to do. */
  get isUsed(): boolean {
    return this.openings !== undefined || this.children.length > 0;
  }

  use<T>(resource: Resource<T>): Promise<T> {
    if (this.state !== 'open') return Promise.reject(this.ended('scope.use'));
    let opening = this.openings?.get(resource) as Promise<T> | undefined;
    if (!opening) {
      opening = this.open(resource);
      // The service may never await it, and a rejection that nobody hears ends the process.
      opening.catch(() => undefined);
      (this.openings ??= new Map()).set(resource, opening);
    }
    return opening;
  }

  send<Client, Result>(
    contract: Contract<Client>,
    call: Recording<Client, Result>,
    options?: SendOptions,
  ): CallHandle<Result> {
    if (this.state !== 'open') throw this.ended('scope.send');
    if (options?.transaction) throw new TypeError('scope.send takes no "transaction". Use postgresTransaction().');
    const producer = ProducerBus.producerOf(this.bus);
    const child = producer.prepareTyped(contract, record(contract, call), 'send', options);
    this.children.push(child);
    return new Handle(child.descriptor.id, producer.tracker, child.resolved?.codec);
  }

  /** Waits for resources that the service asked for and did not await. */
  async finishOpening(): Promise<void> {
    for (const opening of this.openings?.values() ?? []) await opening.catch(() => undefined);
  }

  /** If a close throws, that resource and those opened before it are still open, and the caller must abort them. */
  async close(result: unknown, success: Success): Promise<void> {
    this.state = 'ended';
    this.success = success;
    await this.interceptChildren();
    const first = this.opened.at(-1)?.resource;
    if (first && !(SETTLES_ITSELF in first)) await this.journal?.beginClosing(this.held);
    for (let last = this.opened.at(-1); last; last = this.opened.at(-1)) {
      await last.resource.close?.(last.value, { call: this.call, result });
      this.opened.pop();
    }
  }

  /** For the resource that records the call's success in its own transaction, as it closes. */
  async commitWith(client: PgClient): Promise<void> {
    if (this.held.committed) await client.query('commit');
    else await this.journal?.commitWith(client, this.held, this.success as Success);
  }

  /** Ends a channel that has nothing to release. */
  closeEmpty(): void {
    this.state = 'ended';
  }

  async abort(error: unknown, running: boolean): Promise<void> {
    this.state = 'ended';
    for (const opened of this.opened.splice(0).reverse()) await this.abortOne(opened, error, running);
  }

  /** Before anything commits, so that an interceptor which refuses a child fails the attempt. */
  private async interceptChildren(): Promise<void> {
    const producer = ProducerBus.producerOf(this.bus);
    for (const [index, child] of this.children.entries()) {
      this.children[index] = await intercepted(producer, child, (ready) => Promise.resolve(ready));
    }
  }

  private async open<T>(resource: Resource<T>): Promise<T> {
    const value = await resource.open(this.call, this);
    if (this.state === 'open') {
      this.opened.push({ resource, value });
      return value;
    }
    const error = this.ended('a resource finished opening, but it');
    await this.abortOne({ resource, value }, error, false);
    throw error;
  }

  private async abortOne({ resource, value }: Opened, error: unknown, running: boolean): Promise<void> {
    const aborting = (async (): Promise<void> => {
      try {
        await resource.abort?.(value, error, { call: this.call, running });
      } catch (thrown) {
        this.call.log.error({ error: describeThrown(thrown) }, 'A resource threw while it was aborted.');
      }
    })();
    if (await settlesWithin(aborting, ABORT_PATIENCE)) return;
    this.call.log.error(`A resource was not aborted within ${formatDuration(ABORT_PATIENCE)}, and is left behind.`);
  }

  private ended(what: string): Error {
    return new Error(`${this.call.interface}.${this.call.method}: ${what} came after the channel had ended.`);
  }
}
