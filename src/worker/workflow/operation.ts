import type { PreparedCall } from '../../client/send/builder.js';
import type { NewStep, RecordedStep, StepKind } from '../../ledger/workflow/types.js';
import type { Secrets } from '../../wire/redaction/secrets.js';

/** A promise that says when it is first awaited. That is how a run tells which steps its method is waiting for. */
class WatchedPromise<T> extends Promise<T> {
  static override readonly [Symbol.species] = Promise;
  onAwait: (() => void) | undefined;

  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.onAwait?.();
    return super.then(onValue, onError);
  }
}

/** What the four kinds of step differ in. */
export interface StepPlan {
  readonly kind: StepKind;
  readonly target: string;
  /** Whether a recorded step of this kind means the same method, which may have had another name then. */
  readonly means?: (recordedTarget: string) => boolean;
  /** What to record if the name is new. It may throw, and then nothing is recorded. */
  readonly begin: () => Pick<NewStep, 'due' | 'hasUndo'> & { readonly child?: PreparedCall };
  /** The value of a stored outcome. It throws the step's failure, and adds to `secrets` those that the value holds. */
  readonly read: (outcome: string, recorded: RecordedStep, secrets?: Secrets[]) => unknown;
  readonly undo?: ((result: unknown) => PreparedCall) | undefined;
}

/** One use of `step`, `once`, `sleep` or `wait` in one run. */
export class Operation {
  readonly name: string;
  readonly plan: StepPlan;
  readonly promise: Promise<unknown>;
  /** Once it is known to be recorded, or has an outcome. */
  recorded: RecordedStep | undefined;
  isAwaited = false;
  isSettled = false;
  resolve!: (value: unknown) => void;
  reject!: (error: unknown) => void;

  constructor(name: string, plan: StepPlan, onAwait: (operation: Operation) => void) {
    this.name = name;
    this.plan = plan;
    const promise = new WatchedPromise((resolve, reject) => Object.assign(this, { resolve, reject }));
    // The method may never await it, and a rejection that nobody handles ends the process.
    promise.catch(() => undefined);
    promise.onAwait = (): void => {
      if (this.isAwaited || this.isSettled) return;
      this.isAwaited = true;
      onAwait(this);
    };
    this.promise = promise;
  }
}
