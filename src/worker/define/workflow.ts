import type { SendOptions } from '../../client/send/envelope.js';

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
