import { isDeepStrictEqual } from 'node:util';
import type { Caller, CurrentCall, ParentCall } from '../../call/current-call.js';
import { CallError } from '../../call/errors.js';
import type { CallText, InterceptedCall } from '../../call/interceptor.js';
import { readCallers, STEP_HEADER } from '../../client/send/nested-request.js';
import type { StoredLine } from '../../ledger/log-lines.js';
import type { Logger } from '../../util/logger.js';
import { textOf } from '../../wire/call-text.js';
import type { Resolved } from '../../wire/overloads/overloads.js';
import type { Secrets } from '../../wire/redaction/secrets.js';
import type { ServicePlan } from '../define/service.js';
import type { HeldCall } from '../policy/held-call.js';
import type { Job, WorkerContext } from './job.js';
import { KeptLog } from './kept-log.js';
import { redactingLogger } from './redaction.js';
import type { Slot } from './slots.js';

const MAX_PROGRESS_BYTES = 4096;

/** What `currentCall()` returns. The signal and the logger are made only for a call that asks for them. */
export class ServedCall implements ParentCall, InterceptedCall {
  readonly side = 'worker';
  readonly id: string;
  readonly interface: string;
  readonly method: string;
  readonly subscriber: string | undefined;
  readonly correlationId: string;
  readonly attempt: number;
  readonly headers: Record<string, string>;
  readonly principal: string | undefined;
  readonly deadline: Date | undefined;
  readonly typeArgs: readonly string[];
  readonly #held: HeldCall;
  readonly #resolved: Resolved;
  readonly #context: WorkerContext;
  readonly #secrets: Secrets | undefined;
  readonly #slot: Slot;
  readonly #keptLevels: ServicePlan['keptLevels'];
  #log: Logger | undefined;
  #kept: KeptLog | undefined;
  #controller: AbortController | undefined;

  constructor({ call: held, resolved, service, slot }: Job, context: WorkerContext, secrets: Secrets | undefined) {
    const { signature } = resolved.codec;
    const { descriptor } = held;
    this.id = held.id;
    this.interface = signature.interface;
    this.method = signature.method;
    this.correlationId = descriptor.correlationId ?? descriptor.id ?? held.id;
    this.subscriber = held.subscriber;
    this.attempt = held.attempt;
    this.headers = descriptor.headers ?? {};
    this.principal = descriptor.principal;
    this.deadline = held.deadline === undefined ? undefined : new Date(held.deadline);
    this.typeArgs = descriptor.typeArgs ?? [];
    this.#held = held;
    this.#resolved = resolved;
    this.#context = context;
    this.#secrets = secrets;
    this.#slot = slot as Slot;
    this.#keptLevels = service.plan.keptLevels;
  }

  get mode(): 'send' | 'request' {
    return this.#held.once ? 'request' : 'send';
  }

  // A getter, so that logging the call does not log its arguments.
  get args(): readonly unknown[] {
    return this.#resolved.values;
  }

  get text(): CallText {
    return textOf(this.#resolved);
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  get log(): Logger {
    if (this.#log) return this.#log;
    const [held, { settings, claims }] = [this.#held, this.#context];
    const save = (lines: StoredLine[]): Promise<void> => claims?.saveLogs(held, lines) ?? Promise.resolve();
    this.#kept = claims && new KeptLog({ levels: this.#keptLevels, attempt: this.attempt, now: settings.now, save });
    const own = settings.logger.child(held.logFields());
    const log = this.#kept?.tee(own) ?? own;
    return (this.#log = this.#secrets ? redactingLogger(log, this.#secrets) : log);
  }

  /** It is a getter, so that it still works after `const { progress } = currentCall()`. */
  get progress(): CurrentCall['progress'] {
    return (value) => {
      const { claims } = this.#context;
      if (!claims) throw new CallError('needs_store', 'progress() needs the ledger. Set CALLBUS_STORE.');
      const json = JSON.stringify((this.#secrets ? this.#secrets.scrubValue(value) : value) ?? null);
      if (Buffer.byteLength(json) <= MAX_PROGRESS_BYTES) return claims.progress(this.#held, json);
      throw new CallError('too_large', `progress() takes at most ${MAX_PROGRESS_BYTES} bytes of JSON.`);
    };
  }

  get holdsSecret(): ParentCall['holdsSecret'] {
    const secrets = this.#secrets;
    return secrets && ((value): boolean => !isDeepStrictEqual(secrets.scrubValue(value), structuredClone(value)));
  }

  /** Stores the lines that the call has logged. It gives nothing if there are none to wait for. */
  flushLog(): Promise<void> | undefined {
    return this.#kept?.flush();
  }

  callersIn(namespace: string): readonly Caller[] {
    // A key means nothing in another namespace, and a call that has ended holds none.
    if (namespace !== this.#context.settings.namespace || this.#slot.released) return [];
    const { descriptor, name, isRequest } = this.#held;
    const outer = isRequest || descriptor.headers?.[STEP_HEADER] !== undefined ? readCallers(descriptor) : [];
    // A subscriber's keys are its own, so no call that it makes can need one of them.
    if (descriptor.key !== undefined && this.subscriber === undefined) return [...outer, [name, descriptor.key]];
    return outer.length > 0 ? [...outer, [name]] : [];
  }

  lendSlot(): () => void {
    return this.#slot.lend();
  }

  abort(reason: Error): void {
    (this.#controller ??= new AbortController()).abort(reason);
  }
}
