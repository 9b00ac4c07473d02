import { messageOf } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';
import type { PreparedCall } from '../../client/send/builder.js';
import type { Ledger } from '../../ledger/ledger.js';
import { hasSucceeded } from '../../ledger/workflow/outcome.js';
import { MAX_STEPS, type NewStep, type RecordedStep } from '../../ledger/workflow/types.js';
import { quote } from '../../util/text.js';
import type { Secrets } from '../../wire/redaction/secrets.js';
import type { WorkerContext } from '../execute/job.js';
import type { HeldCall } from '../policy/held-call.js';
import { Operation, type StepPlan } from './operation.js';
import { Playback } from './playback.js';

const MAX_NAME_LENGTH = 200;

export const CLAIM_LOST_REASON = 'it was cancelled, or another attempt has taken it over.';

/** What a run needs of its attempt. */
export interface RunHost {
  readonly call: HeldCall;
  readonly context: WorkerContext;
  /** Whether a resource is being opened, which the method may be waiting for. */
  readonly isOpening: () => boolean;
  /** Ends the attempt without the method's knowledge: as a suspension, or with this failure. */
  readonly leave: (failure?: CallError) => void;
}

/** A step that this run has begun, and that is recorded when the run is suspended. */
export interface BegunStep extends NewStep {
  readonly child?: PreparedCall | undefined;
}

/** One run of a workflow's method: the steps that it comes to, matched by name with those that are recorded. */
export class WorkflowRun {
  readonly host: RunHost;
  readonly ledger: Ledger;
  readonly playback: Playback;
  readonly operations = new Map<string, Operation>();
  readonly begun: BegunStep[] = [];
  /** The failures that the method has been given, with their steps' names, and the names of those since it last began a step. */
  readonly failures = new Map<unknown, string>();
  latestFailures: string[] = [];
  /** The sensitive arguments of the messages that the method has been given. */
  readonly toldSecrets: Secrets[] = [];
  /** Absent until it is loaded. */
  history: Map<string, RecordedStep> | undefined;
  /** It has begun or recorded something new. */
  hasAdvanced = false;
  wasSuspended = false;
  /** Loading, and the code of each `once`. */
  readonly #work = new Set<Promise<unknown>>();
  /** For the steps that the method came to while the history was loading. */
  readonly #unmatched: (() => void)[] = [];
  #steps = 0;
  #numbers = 0;
  #undescribed = 0;
  #ended: { readonly at: number; readonly settled: Promise<unknown> | undefined } | undefined;

  constructor(host: RunHost, ledger: Ledger) {
    const { call } = host;
    this.host = host;
    this.ledger = ledger;
    this.playback = new Playback({
      quiet: call.hold?.quiet ?? 0,
      isBusy: (): boolean => this.#work.size > 0 || host.isOpening(),
      give: (operation): void => this.#give(operation),
      onBlocked: (): void => host.leave(),
    });
    if (call.claim?.isFirst) this.history = new Map();
    else this.track(ledger.workflows.load(call).then((steps) => this.#onLoaded(steps)));
  }

  get isOver(): boolean {
    return this.#ended !== undefined;
  }

  /** `onNew` takes the place of recording, for a step whose outcome this run makes itself. */
  add(name: string, plan: StepPlan, onNew?: (operation: Operation, step: NewStep) => void): Promise<unknown> {
    if (typeof name !== 'string' || name === '' || name.length > MAX_NAME_LENGTH)
      throw new TypeError(
        `scope.${plan.kind}: the first argument must be a name of up to ${MAX_NAME_LENGTH} characters.`,
      );
    if (this.isOver) return this.noteLateWork();
    if (this.operations.has(name)) {
      const error = new TypeError(
        `The name ${quote(name)} is used twice. Give each step its own, as in \`${name}:\${index}\`.`,
      );
      this.failures.set(error, name);
      throw error;
    }
    const operation = new Operation(name, plan, () => this.playback.noteAwait());
    this.operations.set(name, operation);
    this.latestFailures = [];
    if (this.history) this.#match(operation, onNew);
    else this.#unmatched.push(() => this.#match(operation, onNew));
    return operation.promise;
  }

  /** Keeps the run from being suspended, or its channel from closing, until this has settled. If it rejects, the attempt fails. */
  track(work: Promise<unknown>): void {
    const tracked = work
      .catch((error: unknown) => this.fail(error instanceof CallError ? error.code : 'target_failed', messageOf(error)))
      .then(() => {
        this.#work.delete(tracked);
        this.playback.nudge();
      });
    this.#work.add(tracked);
  }

  async idle(): Promise<void> {
    while (this.#work.size > 0) await Promise.all(this.#work);
  }

  /** Fails the attempt in a way that the method cannot catch. */
  fail(code: CallError['code'], reason: string): void {
    if (!this.isOver) this.host.leave(new CallError(code, `${this.host.call.name}: ${reason}`));
  }

  /** Nothing more is given to the method. For a suspension, `settled` resolves once that is recorded. */
  end(settled?: Promise<unknown>): void {
    if (this.#ended) return;
    this.#ended = { at: performance.now(), settled };
    this.wasSuspended = settled !== undefined;
    this.playback.stop();
  }

  /**
   * Says that the method has gone on after the run's end, and gives it a promise that never settles. If the run was
   * suspended, that was a wrong guess, so the workflow is resumed, and waits longer before it is suspended again.
   */
  noteLateWork(): Promise<never> {
    const { call, context } = this.host;
    const { at = 0, settled } = this.#ended ?? {};
    this.#ended = { at, settled: undefined };
    if (settled && !call.hold?.describesUndos) {
      const quiet = Math.ceil(2 * (performance.now() - at + (call.hold?.quiet ?? 0)) + 100);
      const message =
        'A workflow awaited something beside a pending step, and is run again. Put that work in scope.once.';
      context.settings.logger.warn({ event: 'suspended_too_soon', ...call.logFields() }, message);
      settled.then(() => this.ledger.calls.resume(call.id, quiet)).catch(() => undefined);
    }
    return new Promise(() => undefined);
  }

  #onLoaded(steps: RecordedStep[] | undefined): void {
    if (!steps) {
      this.fail('cancelled', CLAIM_LOST_REASON);
      return;
    }
    this.history = new Map(steps.map((step) => [step.name, step]));
    this.#steps = steps.length;
    this.#numbers = steps.at(-1)?.number ?? 0;
    this.#undescribed = steps.filter(needsUndo).length;
    this.playback.load(steps);
    for (const match of this.#unmatched.splice(0)) match();
  }

  #match(operation: Operation, onNew: ((operation: Operation, step: NewStep) => void) | undefined): void {
    if (this.isOver) return;
    const { name, plan } = operation;
    const { describesUndos } = this.host.call.hold ?? {};
    const recorded = this.history?.get(name);
    if (!recorded) {
      if (!describesUndos) this.#begin(operation, onNew);
      return;
    }
    if (recorded.kind !== plan.kind || plan.means?.(recorded.target) === false) {
      const [was, is] = [recorded, plan].map(({ kind, target }) => `a ${kind}${target && ` of ${target}`}`);
      const remedy = 'Give the new one another name, or put the code back. Then replay the call.';
      this.fail(
        'conflict',
        `${quote(name)} is recorded as ${was ?? ''}, but the code now has ${is ?? ''} there. ${remedy}`,
      );
      return;
    }
    operation.recorded = recorded;
    if (recorded.position !== undefined) this.playback.add(operation, recorded.position);
    // A run that only describes undos stops at the last step that lacks one, so it runs no code that has not run before.
    if (describesUndos && needsUndo(recorded) && --this.#undescribed === 0) this.host.leave();
  }

  #begin(operation: Operation, onNew: ((operation: Operation, step: NewStep) => void) | undefined): void {
    const { name, plan } = operation;
    if (++this.#steps > MAX_STEPS) {
      this.fail('too_large', `it has more than ${MAX_STEPS} steps. Split it into child workflows.`);
      return;
    }
    this.hasAdvanced = true;
    try {
      const { kind, target } = plan;
      const step = {
        number: ++this.#numbers,
        name,
        kind,
        target,
        startedAt: this.host.context.settings.now(),
        ...plan.begin(),
      };
      if (onNew) onNew(operation, step);
      else this.begun.push(step);
    } catch (error) {
      this.#settle(operation, () => {
        throw error;
      });
    }
  }

  #give(operation: Operation): void {
    const recorded = operation.recorded as RecordedStep;
    this.#settle(operation, () => operation.plan.read(recorded.outcome ?? '{}', recorded, this.toldSecrets));
  }

  #settle(operation: Operation, read: () => unknown): void {
    operation.isSettled = true;
    try {
      operation.resolve(read());
    } catch (error) {
      this.failures.set(error, operation.name);
      this.latestFailures.push(operation.name);
      operation.reject(error);
    }
    this.playback.noteSettled(operation);
  }
}

/** Whether a step has succeeded, and has an undo that no run has described. */
export function needsUndo({ lacksUndo, outcome }: RecordedStep): boolean {
  return lacksUndo && hasSucceeded(outcome);
}
