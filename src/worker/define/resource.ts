import type { CurrentCall } from '../../call/current-call.js';
import type { Bus, CallHandle } from '../../client/bus.js';
import type { PublishedEvent, PublishOptions } from '../../client/events/types.js';
import type { Recording } from '../../client/send/capture.js';
import type { SendOptions } from '../../client/send/envelope.js';
import type { Contract } from '../../contract/contract.js';
import { checkOptions } from '../../util/options.js';
import type { WorkflowScope } from './workflow.js';

/** Something that lives as long as one attempt, such as a transaction. Exactly one of `close` and `abort` ends it. */
export interface Resource<T> {
  open(call: CurrentCall, scope: Scope): T | PromiseLike<T>;
  /** The method returned a valid result. If this throws, the call fails and the resource is aborted after all. */
  close?(value: T, outcome: { call: CurrentCall; result: unknown }): unknown;
  /** Anything else happened. `running` says that the method has not settled, and may still be using the value. */
  abort?(value: T, error: unknown, state: { call: CurrentCall; running: boolean }): unknown;
}

/** What a service's factory is given: the channel of one attempt. */
export interface Scope extends WorkflowScope<Scope> {
  readonly call: CurrentCall;
  /** The worker's own bus. What is sent through it goes out at once, whatever becomes of this call. */
  readonly bus: Bus;
  /** Opens a resource, once for each attempt. Resources are released in the reverse order of their opening. */
  use<T>(resource: Resource<T>): Promise<T>;
  /** A send that goes out only if the channel closes, so that a retry does not double it. */
  send<Client, Result>(
    contract: Contract<Client>,
    call: Recording<NoInfer<Client>, Result>,
    options?: Omit<SendOptions, 'signal' | 'transaction'>,
  ): CallHandle<Result>;
  /** The same for an event. */
  publish<Client>(
    contract: Contract<Client>,
    event: Recording<NoInfer<Client>, void>,
    options?: Omit<PublishOptions, 'signal' | 'transaction'>,
  ): PublishedEvent;
}

/**
 * Describes a resource, for `scope.use`.
 *
 * ```ts
 * const transaction = resource({ open: () => db.begin(), close: (tx) => tx.commit(), abort: (tx) => tx.rollback() });
 * ```
 */
export function resource<T>(definition: Resource<T>): Resource<T> {
  checkOptions('resource', definition, ['open', 'close', 'abort']);
  if (typeof definition.open !== 'function') throw new TypeError('resource: "open" must be a function.');
  return definition;
}
