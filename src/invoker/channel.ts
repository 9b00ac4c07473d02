import type { CurrentCall } from '../call/current-call.js';
import { formatDuration, settlesWithin } from '../call/duration.js';
import { describeThrown } from '../call/error-record.js';
import type { Contract } from '../contract/contract.js';
import type { Bus, CallHandle } from '../producer/bus.js';
import { record, type Recording } from '../producer/capture.js';
import type { SendOptions } from '../producer/envelope.js';
import { intercepted } from '../producer/interception.js';
import type { Prepared } from '../producer/producer.js';
import { ProducerBus } from '../producer/producer-bus.js';
import type { Resource, Scope } from './resource.js';

interface Opened {
  readonly resource: Resource<unknown>;
  readonly value: unknown;
}

/** How long one abort may take before the next resource gets its turn. */
const ABORT_PATIENCE = 10_000;

/** The scope of one attempt: opened, invoked, then closed or aborted. Each resource is released exactly once. */
export class Channel implements Scope {
  /** The sends that go out if the channel closes. */
  readonly children: Prepared[] = [];
  private readonly opened: Opened[] = [];
  private openings: Map<Resource<unknown>, Promise<unknown>> | undefined;
  private state: 'open' | 'ended' = 'open';

  constructor(
    readonly call: CurrentCall,
    readonly bus: Bus,
  ) {}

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
    const child = ProducerBus.producerOf(this.bus).prepareTyped(contract, record(contract, call), 'send', options);
    this.children.push(child);
    return { id: child.descriptor.id };
  }

  /** Waits for resources that the service asked for and did not await. */
  async finishOpening(): Promise<void> {
    for (const opening of this.openings?.values() ?? []) await opening.catch(() => undefined);
  }

  /** If a close throws, that resource and those opened before it are still open, and the caller must abort them. */
  async close(result: unknown): Promise<void> {
    this.state = 'ended';
    await this.interceptChildren();
    for (let last = this.opened.at(-1); last; last = this.opened.at(-1)) {
      await last.resource.close?.(last.value, { call: this.call, result });
      this.opened.pop();
    }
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
