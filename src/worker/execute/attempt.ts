import { callStorage } from '../../call/current-call.js';
import { formatDuration } from '../../call/duration.js';
import { CallError } from '../../call/errors.js';
import type { InFlightMap } from '../../util/in-flight-map.js';
import { settlesWithin } from '../../util/timers.js';
import { hiddenParams } from '../../wire/redaction/marks.js';
import type { Secrets } from '../../wire/redaction/secrets.js';
import type { Scope } from '../define/resource.js';
import { invokeTarget } from '../define/target.js';
import { failedWith, type Failed, type Outcome } from '../policy/outcome.js';
import { Channel } from './channel.js';
import { encodeResult, failureOf, type Stage } from './failures.js';
import type { Job, WorkerContext } from './job.js';
import { redactFailure } from './redaction.js';
import { ServedCall } from './served-call.js';

/** Why an attempt is being cut short, how long its method may still take, and what is reported afterwards. */
interface Interruption {
  readonly error: CallError;
  readonly grace: number;
  readonly outcome: Outcome;
}

/** At shutdown the grace is already spent. This only lets a method that heeds its signal unwind. */
const UNWIND_MS = 250;

/** One try at a call. */
export class Attempt {
  readonly id: string;
  readonly #job: Job;
  readonly #maxBytes: number;
  readonly #active: InFlightMap<Attempt>;
  readonly #current: ServedCall;
  readonly #channel: Channel;
  readonly #secrets: Secrets | undefined;
  #interruption: Interruption | undefined;
  /** Once the method has settled, nothing can interrupt the attempt. */
  #running = true;
  #startGrace: (() => void) | undefined;
  #endGrace: (() => void) | undefined;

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
    this.#channel = new Channel(this.#current, call, context);
  }

  /** Never rejects. */
  run(): Promise<Outcome> {
    return callStorage.run(this.#current, () => this.#run());
  }

  /** Cuts the attempt short because the worker is stopping. */
  stop(): void {
    const error = new CallError('unavailable', `${this.#job.call.name}: the worker stopped before the call ended.`);
    if (this.#interruption) this.#endGrace?.();
    else this.#interrupt({ error, grace: UNWIND_MS, outcome: { kind: 'stopped' } });
  }

  /** Cuts the attempt short because the ledger says that the call is cancelled. */
  cancel(): void {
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
      let value = chain ? chain(this.#current, async () => await this.#invoke()) : this.#invoke();
      // A method that is synchronous and uses no resource needs no timer, and most of the fastest ones are like that.
      if (isThenable(value) || channel.isUsed) value = await this.#supervise(value);
      this.#running = false;
      if (this.#interruption) throw this.#interruption.error;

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
      const outcome = this.#interruption?.outcome ?? this.#failure(thrown, stage);
      await channel.abort(this.#interruption?.error ?? (outcome as Failed).thrown, stillRunning);
      return outcome.kind === 'failed' ? { ...outcome, argTypes } : outcome;
    } finally {
      this.#active.delete(this);
      // The lines are stored before the outcome, so whoever sees that the call has failed can read why.
      const flushing = this.#current.flushLog();
      if (flushing) await flushing;
    }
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
        settle(value);
      };
      const method = Promise.resolve(pending).then((value) =>
        this.#channel.isUsed ? this.#channel.finishOpening().then(() => value) : value,
      );
      method.then(ended(resolve), ended(reject));
      this.#startGrace = (): void => {
        const { error, grace } = this.#interruption as Interruption;
        clearTimeout(timer);
        const cutShort = new Promise<void>((endGrace) => (this.#endGrace = endGrace));
        void settlesWithin(Promise.race([method, cutShort]), grace).then(() => reject(error));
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
    this.#startGrace?.();
    this.#current.abort(interruption.error);
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}
