import type { CurrentCall } from '../call/current-call.js';
import type { Logger } from '../call/logger.js';
import type { Signature } from '../contract/signature.js';
import type { HeldCall } from './held-call.js';

const NO_HEADERS = Object.freeze({});

/** What `currentCall()` returns. The signal and the logger are made only for a call that asks for them. */
export class ServedCall implements CurrentCall {
  readonly id: string;
  readonly interface: string;
  readonly method: string;
  readonly correlationId: string;
  readonly attempt: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly principal: string | undefined;
  readonly deadline: Date | undefined;
  readonly typeArgs: readonly string[];
  readonly #held: HeldCall;
  readonly #logger: Logger;
  #log: Logger | undefined;
  #controller: AbortController | undefined;

  constructor(held: HeldCall, signature: Signature, logger: Logger) {
    const { descriptor } = held;
    this.id = held.id;
    this.interface = signature.interface;
    this.method = signature.method;
    this.correlationId = descriptor.correlationId ?? held.id;
    this.attempt = held.delivery.trail.attempts + 1;
    this.headers = descriptor.headers ?? NO_HEADERS;
    this.principal = descriptor.principal;
    this.deadline = held.deadline === undefined ? undefined : new Date(held.deadline);
    this.typeArgs = descriptor.typeArgs ?? [];
    this.#held = held;
    this.#logger = logger;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  get log(): Logger {
    return (this.#log ??= this.#logger.child(this.#held.logFields()));
  }

  abort(reason: Error): void {
    (this.#controller ??= new AbortController()).abort(reason);
  }
}
