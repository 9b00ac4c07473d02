import { callStorage } from '../../call/current-call.js';
import { formatDuration, settlesWithin } from '../../call/duration.js';
import { CallError } from '../../call/errors.js';
import type { Around } from '../../call/interceptor.js';
import { hiddenParams } from '../../wire/redaction/marks.js';
import type { Resolved } from '../../wire/overloads/overloads.js';
import type { Secrets } from '../../wire/redaction/secrets.js';
import { Channel } from './channel.js';
import { discreetFailure } from './redaction.js';
import type { HeldCall } from '../policy/held-call.js';
import {
  encodeResult,
  failed,
  failureOf,
  type Failure,
  type Outcome,
  type Stage,
  type Success,
} from '../policy/outcome.js';
import type { Scope } from '../define/resource.js';
import type { Workplace } from '../intake/service-gate.js';
import { ServedCall } from './served-call.js';
import type { MethodPolicy } from '../define/service.js';
import type { Slot } from './slots.js';
import { invokeTarget } from '../define/target.js';

/** A call that is resolved, and ready to be attempted. */
export interface Job {
  readonly held: HeldCall;
  readonly resolved: Resolved;
  readonly target: unknown;
  readonly policy: MethodPolicy;
  /** The method's interceptors, if it has any. */
  readonly chain: Around | undefined;
  /** Which overload was chosen, where there are several. */
  readonly argTypes: string[] | undefined;
  onSettled?: (() => void) | undefined;
}

interface Interruption {
  readonly error: CallError;
  readonly grace: number;
  readonly outcome: Outcome;
}

/** At shutdown the grace is already spent. This only lets a method that heeds its signal unwind. */
const LAST_MOMENT = 250;

/** One try at a call: open the channel, invoke, then close or abort. */
export class Attempt {
  private readonly call: ServedCall;
  private readonly channel: Channel;
  private readonly secrets: Secrets | undefined;
  private interruption: Interruption | undefined;
  /** Once the method has settled, nothing can interrupt the attempt. */
  private running = true;
  private wake: (() => void) | undefined;
  private giveUp: (() => void) | undefined;

  constructor(
    private readonly job: Job,
    private readonly place: Workplace,
    slot: Slot,
  ) {
    const { held, resolved } = job;
    const { codec } = resolved;
    this.secrets = held.descriptor.sensitive && codec.secretsOf(resolved, hiddenParams(codec, held.descriptor));
    this.call = new ServedCall(held, resolved, place, this.secrets, slot);
    this.channel = new Channel(this.call, held, place);
  }

  get id(): string {
    return this.call.id;
  }

  /** Never rejects. */
  run(): Promise<Outcome> {
    return callStorage.run(this.call, () => this.perform());
  }

  /** Cuts the attempt short because the worker is stopping. */
  stop(): void {
    const error = new CallError('unavailable', `${this.job.held.name}: the worker stopped before the call ended.`);
    if (this.interruption) this.giveUp?.();
    else this.interrupt({ error, grace: LAST_MOMENT, outcome: { kind: 'stopped' } });
  }

  /** The ledger says that the call is cancelled. */
  cancel(): void {
    const error = new CallError('cancelled', `${this.job.held.name}: it was cancelled.`);
    this.interrupt({ error, grace: this.job.policy.grace, outcome: failed(error) });
  }

  private async perform(): Promise<Outcome> {
    const { channel } = this;
    let stage: Stage = 'invoke';
    try {
      const { chain } = this.job;
      let value = chain ? chain(this.call, async () => await this.invoke()) : this.invoke();
      if (isThenable(value) || channel.isUsed) value = await this.supervise(value);
      this.running = false;
      if (this.interruption) throw this.interruption.error;
      stage = 'encode';
      const result = encodeResult(this.job.resolved.codec, value, this.place.settings.maxBytes);
      stage = 'close';
      const success: Success = { kind: 'succeeded', result, children: channel.children, argTypes: this.job.argTypes };
      if (channel.isUsed) await channel.close(value, success);
      else channel.closeEmpty();
      return success;
    } catch (thrown) {
      const stillRunning = this.interruption !== undefined && this.running;
      this.running = false;
      const outcome = this.interruption?.outcome ?? this.failure(thrown, stage);
      await channel.abort(this.interruption?.error ?? (outcome as Failure).thrown, stillRunning);
      return outcome.kind === 'failed' ? { ...outcome, argTypes: this.job.argTypes } : outcome;
    }
  }

  private failure(thrown: unknown, stage: Stage): Failure {
    const { codec } = this.job.resolved;
    const failure = failureOf(thrown, stage, codec, this.place.settings.maxBytes);
    return this.secrets ? discreetFailure(failure, this.secrets, codec) : failure;
  }

  private invoke(): unknown {
    const { target, resolved } = this.job;
    const call = (made: unknown): unknown => {
      if (this.interruption) throw this.interruption.error;
      return invokeTarget(made, resolved.codec, resolved.values);
    };
    if (typeof target !== 'function') return call(target);
    const made = (target as (scope: Scope) => unknown)(this.channel);
    return isThenable(made) ? Promise.resolve(made).then(call) : call(made);
  }

  /** Waits for the method under its timeout. If that strikes, it rejects once the method settles or the grace ends. */
  private supervise(pending: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.timeOut();
      }, this.job.policy.timeout);
      const ended = (settle: (outcome: unknown) => void) => (outcome: unknown) => {
        clearTimeout(timer);
        this.running = false;
        settle(outcome);
      };
      const method = Promise.resolve(pending).then((value) =>
        this.channel.isUsed ? this.channel.finishOpening().then(() => value) : value,
      );
      method.then(ended(resolve), ended(reject));
      this.wake = (): void => {
        const { error, grace } = this.interruption as Interruption;
        clearTimeout(timer);
        const givenUp = new Promise<void>((giveUp) => (this.giveUp = giveUp));
        void settlesWithin(Promise.race([method, givenUp]), grace).then(() => {
          reject(error);
        });
      };
    });
  }

  private timeOut(): void {
    const { held, policy } = this.job;
    const message = `${held.name}: it timed out after ${formatDuration(policy.timeout)}. Raise "timeout" if it needs longer.`;
    const error = new CallError('target_failed', message, { name: 'TimeoutError' });
    this.interrupt({ error, grace: policy.grace, outcome: failed(error) });
  }

  private interrupt(interruption: Interruption): void {
    if (!this.running || this.interruption) return;
    this.interruption = interruption;
    this.wake?.();
    this.call.abort(interruption.error);
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}
