import { callStorage } from '../../call/current-call.js';
import { formatDuration } from '../../call/duration.js';
import { CallError } from '../../call/errors.js';
import { STEP_HEADER } from '../../client/send/nested-request.js';
import type { InFlightMap } from '../../util/in-flight-map.js';
import { settlesWithin } from '../../util/timers.js';
import { hiddenParams } from '../../wire/redaction/marks.js';
import type { Secrets } from '../../wire/redaction/secrets.js';
import type { Scope } from '../define/resource.js';
import { permanent } from '../define/retry.js';
import { invokeTarget } from '../define/target.js';
import { failedWith, type Failed, type Outcome } from '../policy/outcome.js';
import type { Workflow } from '../workflow/workflow.js';
import { encodeResult, failureOf, type Stage } from './failures.js';
import type { Job, WorkerContext } from './job.js';
import { redactFailure } from './redaction.js';
import { CallScope, type ScopeOwner } from './scope.js';
import { ServedCall } from './served-call.js';

/** Why an attempt is being cut short, how long its method may still take, and what is reported afterwards. */
interface Interruption {
  readonly error: Error;
  readonly grace: number;
  /** Absent for a suspension, whose outcome the workflow gives. */
  readonly outcome: Outcome | undefined;
}

/** At shutdown the grace is already spent. This only lets a method that heeds its signal unwind. */
const UNWIND_MS = 250;

/** What a workflow's resources are aborted with when it is suspended, and what its interceptors see. */
class Suspension extends Error {
  override readonly name = 'Suspension';
}

/** One try at a call. */
export class Attempt implements ScopeOwner {
  readonly id: string;
  readonly #job: Job;
  readonly #maxBytes: number;
  readonly #active: InFlightMap<Attempt>;
  readonly #current: ServedCall;
  readonly #channel: CallScope;
  readonly #secrets: Secrets | undefined;
  #interruption: Interruption | undefined;
  /** Once the method has settled, nothing can interrupt the attempt. */
  #running = true;
  #startGrace: (() => void) | undefined;
  #endGrace: (() => void) | undefined;
  /** Lets the interceptors go on when the method is left behind. */
  #abandon: ((error: Error) => void) | undefined;
  #abandonSupervised: ((error: Error) => void) | undefined;

  /** It is a member of `active` while it runs. */
  constructor(job: Job, context: WorkerContext, active: InFlightMap<Attempt>) {
    const { call, resolved } = job;
    const { codec } = resolved;
    this.id = call.id;
    this.#job = job;
    this.#maxBytes = context.settings.maxBytes;
    this.#active = active;
    this.#secrets = call.descriptor.sensitive && codec.secretsOf(resolved, hiddenParams(codec, call.descriptor));
    this.#current = new ServedCall(job, context, this.#secrets);
    this.#channel = new CallScope(this.#current, call, context, this);
  }

  /** Never rejects. */
  run(): Promise<Outcome> {
    return callStorage.run(this.#current, () => this.#run());
  }

  workflowHost(): ReturnType<ScopeOwner['workflowHost']> {
    return {
      codec: this.#job.resolved.codec,
      nameFailure: (thrown, stage) => this.#failure(thrown, stage),
      leave: (failure) => this.#leave(failure),
    };
  }

  /** Cuts the attempt short because the worker is stopping. */
  stop(): void {
    const error = new CallError('unavailable', `${this.#job.call.name}: the worker stopped before the call ended.`);
    if (this.#interruption) this.#endGrace?.();
    else this.#interrupt({ error, grace: UNWIND_MS, outcome: { kind: 'stopped' } });
  }

  /** Cuts the attempt short because the ledger says that the call is cancelled. */
  cancel(): void {
    if (this.#job.call.hold?.describesUndos) return;
    const error = new CallError('cancelled', `${this.#job.call.name}: it was cancelled.`);
    this.#interrupt({ error, grace: this.#job.policy.grace, outcome: failedWith(error) });
  }

  /** Invokes the method in its channel, checks the result, and closes the channel. If anything fails, it aborts instead. */
  async #run(): Promise<Outcome> {
    const channel = this.#channel;
    const { chain, resolved, argTypes } = this.#job;
    let stage: Stage = 'invoke';
    this.#active.add(this);
    try {
      let value = chain ? chain(this.#current, () => this.#invokeUntilLeft()) : this.#invoke();
      // A method that is synchronous and uses no resource needs no timer, and most of the fastest ones are like that.
      if (isThenable(value) || channel.isUsed) value = await this.#supervise(value);
      this.#running = false;
      if (this.#interruption && !this.#isLateStep()) throw this.#interruption.error;
      if (this.#job.call.hold?.describesUndos)
        throw permanent(new Error('it returned before it came to the steps to undo.'));
      channel.workflow?.end();
      for (const child of channel.workflow?.unsentChildren() ?? []) channel.children.push(child);

      stage = 'encode';
      const result = encodeResult(resolved.codec, value, this.#maxBytes);
      stage = 'close';
      const { children } = channel;
      if (channel.isUsed) await channel.close(value, { action: 'complete', result, children, argTypes });
      else channel.closeEmpty();
      return { kind: 'succeeded', result, children, argTypes };
    } catch (thrown) {
      const stillRunning = this.#interruption !== undefined && this.#running;
      this.#running = false;
      const { workflow } = channel;
      workflow?.end();
      const outcome = this.#interruption ? this.#interruption.outcome : this.#failure(thrown, stage);
      const error = this.#interruption?.error ?? (outcome as Failed).thrown;
      if (workflow) await workflow.abortInner(error);
      await channel.abort(error, stillRunning);
      const final = workflow ? await this.#conclude(workflow, outcome) : (outcome as Outcome);
      return final.kind === 'failed' ? { ...final, argTypes } : final;
    } finally {
      this.#active.delete(this);
      // The lines are stored before the outcome, so whoever sees that the call has failed can read why.
      const flushing = this.#current.flushLog();
      if (flushing) await flushing;
    }
  }

  /** A cancelled step that returns, with nothing to abort, may have had its effect. Its workflow needs the result to undo it. */
  #isLateStep(): boolean {
    const { error } = this.#interruption as Interruption;
    const isCancelled = error instanceof CallError && error.code === 'cancelled';
    return isCancelled && !this.#channel.isUsed && this.#job.call.descriptor.headers?.[STEP_HEADER] !== undefined;
  }

  /** Adds what a workflow's run has to record. */
  async #conclude(workflow: Workflow, outcome: Outcome | undefined): Promise<Outcome> {
    if (outcome) return outcome.kind === 'failed' ? workflow.failure(outcome) : outcome;
    return workflow.suspension().catch((thrown: unknown) => workflow.failure(this.#failure(thrown, 'invoke')));
  }

  /** Ends a workflow's run. Its method is not told, and its signal is not aborted: it just never goes on. */
  #leave(failure: CallError | undefined): void {
    if (!this.#running || this.#interruption) return;
    const error =
      failure ?? new Suspension(`${this.#job.call.name}: it is suspended until one of its steps has ended.`);
    this.#interruption = { error, grace: 0, outcome: failure && failedWith(failure) };
    this.#channel.workflow?.end(
      failure ? undefined : new Promise<void>((resolve) => (this.#job.call.onSettled = resolve)),
    );
    this.#abandon?.(error);
    this.#abandonSupervised?.(error);
  }

  #invokeUntilLeft(): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#abandon = reject;
      Promise.resolve(this.#invoke())
        .then(resolve, reject)
        .then(() => this.#noteSettled(), reject);
    });
  }

  /** A method that settles after it was suspended was not waiting for its steps alone. */
  #noteSettled(): void {
    if (this.#channel.workflow?.wasSuspended) void this.#channel.workflow.noteLateWork();
  }

  #failure(thrown: unknown, stage: Stage): Failed {
    const { codec } = this.#job.resolved;
    const failure = failureOf(thrown, stage, codec, this.#maxBytes);
    return this.#secrets ? redactFailure(failure, this.#secrets, codec) : failure;
  }

  /** A factory is given the channel, in which it opens its resources, and makes the object whose method is called. */
  #invoke(): unknown {
    const { service, resolved } = this.#job;
    const { target } = service.plan;
    const call = (made: unknown): unknown => {
      if (this.#interruption) throw this.#interruption.error;
      return invokeTarget(made, resolved.codec, resolved.values);
    };
    if (typeof target !== 'function') return call(target);
    const made = (target as (scope: Scope) => unknown)(this.#channel);
    return isThenable(made) ? Promise.resolve(made).then(call) : call(made);
  }

  /** Waits for the method under its timeout. After an interruption it rejects once the method settles or the grace ends. */
  #supervise(pending: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => this.#timeOut(), this.#job.policy.timeout);
      const ended = (settle: (value: unknown) => void) => (value: unknown) => {
        clearTimeout(timer);
        this.#running = false;
        if (!this.#job.chain) this.#noteSettled();
        settle(value);
      };
      const method = Promise.resolve(pending).then((value) =>
        this.#channel.isUsed ? this.#channel.finishOpening().then(() => value) : value,
      );
      method.then(ended(resolve), ended(reject));
      this.#abandonSupervised = (error): void => {
        clearTimeout(timer);
        reject(error);
      };
      if (this.#interruption) this.#abandonSupervised(this.#interruption.error);
      this.#startGrace = (): void => {
        const { error, grace } = this.#interruption as Interruption;
        clearTimeout(timer);
        const cutShort = new Promise<void>((endGrace) => (this.#endGrace = endGrace));
        // A method that awaits a step is given nothing more, so only the code of a `once` is worth waiting for.
        const { workflow } = this.#channel;
        const unwound = workflow?.playback.isAwaiting ? workflow.idle() : method;
        void settlesWithin(Promise.race([unwound, cutShort]), grace).then(() => reject(error));
      };
    });
  }

  #timeOut(): void {
    const { call, policy } = this.#job;
    const message = `${call.name}: it timed out after ${formatDuration(policy.timeout)}. Raise "timeout" if it needs longer.`;
    const error = new CallError('target_failed', message, { name: 'TimeoutError' });
    this.#interrupt({ error, grace: policy.grace, outcome: failedWith(error) });
  }

  #interrupt(interruption: Interruption): void {
    if (!this.#running || this.#interruption) return;
    this.#interruption = interruption;
    this.#channel.workflow?.end();
    this.#startGrace?.();
    this.#current.abort(interruption.error);
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}
