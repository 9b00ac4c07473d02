import type { Duration } from '../../call/duration.js';
import type { Recording } from '../../client/send/capture.js';
import type { SendOptions } from '../../client/send/envelope.js';
import type { Contract } from '../../contract/contract.js';
import type { Infer, Schema } from '../../contract/schema.js';

/** The options of `scope.step`. */
export interface StepOptions<Client = unknown, Result = unknown> extends Omit<
  SendOptions,
  'signal' | 'transaction' | 'debounce'
> {
  /** The call that undoes this step. It is sent if the step has succeeded, and the workflow then fails or is cancelled. */
  undo?: ((client: Client, result: Result) => PromiseLike<unknown>) | undefined;
}

/** The arguments of a contract's method, as a tuple. */
export type Told<Client, Method extends keyof Client> = Client[Method] extends (...args: infer Args) => unknown
  ? Args
  : never;

/**
 * What makes a method a workflow. Each of these is recorded under its name, which must be unique within the call. The
 * method is run again from the top whenever it is resumed, and is then given the recorded outcomes in the recorded order.
 * They need the ledger.
 */
export interface WorkflowScope<Local> {
  /** Sends a call exactly once, and gives its result or throws its failure. */
  step<Client, Result>(
    name: string,
    contract: Contract<Client>,
    call: Recording<NoInfer<Client>, Result>,
    options?: StepOptions<NoInfer<Client>, NoInfer<Result>>,
  ): Promise<Result>;
  /** Runs local code, and records its result. What that code uses or sends through the scope is closed with the record. */
  once<S extends Schema>(
    name: string,
    schema: S,
    work: (scope: Local) => Infer<S> | PromiseLike<Infer<S>>,
  ): Promise<Infer<S>>;
  /** Waits for a duration, or until an instant. */
  sleep(name: string, until: Duration | Date): Promise<void>;
  /** Waits for `bus.tell` to call this method on this call, and gives the arguments, or nothing after the timeout. */
  wait<Client, Method extends keyof Client & string>(
    name: string,
    contract: Contract<Client>,
    method: Method,
    options: { timeout: Duration | Date | undefined },
  ): Promise<Told<Client, Method> | undefined>;
  wait<Client, Method extends keyof Client & string>(
    name: string,
    contract: Contract<Client>,
    method: Method,
  ): Promise<Told<Client, Method>>;
}
