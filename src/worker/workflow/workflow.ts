import { CallError } from '../../call/errors.js';
import type { PreparedCall } from '../../client/send/builder.js';
import type { Schema } from '../../contract/schema.js';
import type { Ledger } from '../../ledger/ledger.js';
import { readStoredOutcome } from '../../ledger/status.js';
import type { NewStep, StepChanges } from '../../ledger/workflow/types.js';
import type { OwnedTransaction } from '../../storage/postgres/user-transaction.js';
import { quote } from '../../util/text.js';
import { stringifyJson } from '../../wire/codec/json.js';
import type { SignatureCodec } from '../../wire/codec/signature-codec.js';
import { fromReplyError } from '../../wire/descriptor/reply.js';
import type { Scope } from '../define/resource.js';
import { encodeResult, type Stage } from '../execute/failures.js';
import { redactFailure } from '../execute/redaction.js';
import type { Failed, Suspended } from '../policy/outcome.js';
import { codecOf, runInside } from './once.js';
import type { Operation } from './operation.js';
import { CLAIM_LOST_REASON, needsUndo, WorkflowRun, type RunHost } from './run.js';

/** A child's end is noticed this late at first, and a little later for each step, since a run replays them all. */
const GATHER_MS = { first: 10, perStep: 0.1, max: 30_000, growth: 1.5 };

/** The channel of one `once`. */
export interface InnerChannel extends Scope {
  readonly children: readonly PreparedCall[];
  finishOpening(): Promise<void>;
  /** A resource that commits in the ledger's database is given `commit`, in place of its own. */
  closeWith(result: unknown, commit: (owned: OwnedTransaction) => Promise<unknown>): Promise<void>;
  abort(error: unknown, running: boolean): Promise<void>;
}

export interface WorkflowHost extends RunHost {
  readonly codec: SignatureCodec;
  /** Names what was thrown, as for the method itself, and leaves the call's secrets out. */
  readonly nameFailure: (thrown: unknown, stage: Stage) => Failed;
}

/** A run, with its local steps, and with what it has to record when it is over. */
export class Workflow extends WorkflowRun {
  readonly #host: WorkflowHost;
  /**
   * The failures of `once` are recorded only when the method goes on to record something else. One that fails the attempt
   * is thus run again by the retry, and one that the method has handled is the same in every later run.
   */
  readonly #unrecorded: NewStep[] = [];
  readonly #failedOnces = new Map<string, Failed>();
  readonly #inner = new Set<InnerChannel>();

  constructor(host: WorkflowHost, ledger: Ledger) {
    super(host, ledger);
    this.#host = host;
  }

  once(
    name: string,
    schema: Schema,
    work: (scope: Scope) => unknown,
    scopes: { outer: Scope; inner: InnerChannel },
  ): Promise<unknown> {
    if (typeof (work as unknown) !== 'function')
      throw new TypeError('scope.once takes a name, a schema and a function.');
    const codec = codecOf(schema);
    const read = (outcome: string): unknown => {
      const { result, error } = readStoredOutcome(outcome);
      if (error) throw fromReplyError(this.#host.call.id, error, this.#host.codec);
      return codec.decodeResult(result);
    };
    return this.add(name, { kind: 'once', target: '', begin: () => ({}), read }, (operation, step) =>
      this.track(this.#runOnce(operation, step, codec, scopes.inner, () => runInside(scopes, work))),
    );
  }

  /** The steps that were begun and never awaited. They are sent as any child of a call that succeeds is. */
  unsentChildren(): PreparedCall[] {
    return this.begun.flatMap(({ child }) => child ?? []);
  }

  /** Aborts the channel of each `once` that is still running. */
  async abortInner(error: unknown): Promise<void> {
    for (const inner of this.#inner) await inner.abort(error, true);
  }

  /** What to record for a suspension. It rejects if an interceptor refuses a child. */
  async suspension(): Promise<Suspended> {
    const { call, context } = this.#host;
    const added = [...this.#unrecorded];
    for (const step of this.begun) added.push({ ...step, child: step.child && (await this.#intercept(step.child)) });
    const pending = [...(this.history?.values() ?? []), ...added].filter(({ outcome }) => outcome === undefined);
    const wakeAt = pending.reduce((first, { due = Infinity }) => Math.min(first, due), call.deadline ?? Infinity);
    // A run that only learned of more ended children was in vain, so the next one is put off for longer.
    const least = GATHER_MS.first + this.operations.size * GATHER_MS.perStep;
    const grown = this.hasAdvanced ? 0 : (call.hold?.gather ?? 0) * GATHER_MS.growth;
    return {
      kind: 'suspended',
      steps: { added, undos: await this.#describeUndos(), fatal: [] },
      wakeAt: wakeAt === Infinity ? undefined : wakeAt,
      gather: context.settings.hasTestClock ? 0 : Math.min(Math.max(least, grown), GATHER_MS.max),
    };
  }

  /** A failure of the method, with what it means for its steps. A step's recorded failure would only come again, so it is final. */
  async failure(named: Failed): Promise<Failed> {
    const failed = this.#withoutToldSecrets(named);
    const own = this.failures.get(failed.thrown);
    const cause = own ?? this.failures.get((failed.thrown as Error | undefined)?.cause);
    const steps: StepChanges = {
      added: [],
      undos: await this.#describeUndos(),
      fatal: [...this.latestFailures, ...(cause === undefined ? [] : [cause])],
    };
    if (own === undefined) return { ...failed, steps };
    return { ...(this.#failedOnces.get(own) ?? { ...failed, advice: 'never' }), steps };
  }

  async #runOnce(
    operation: Operation,
    step: NewStep,
    codec: SignatureCodec,
    inner: InnerChannel,
    work: () => Promise<unknown>,
  ): Promise<void> {
    const { call, context, nameFailure } = this.#host;
    let stage: Stage = 'invoke';
    let done: NewStep | undefined;
    let isRecorded = false as boolean;
    this.#inner.add(inner);
    try {
      const value = await work();
      await inner.finishOpening();
      if (this.isOver) throw new CallError('cancelled', 'its attempt has ended.');
      stage = 'encode';
      const result = encodeResult(codec, value, context.settings.maxBytes);
      const outcome = result === undefined ? '{"ok":true}' : `{"ok":true,"result":${result}}`;
      stage = 'close';
      this.#inner.delete(inner);
      // The failures before it are kept until it is known to be recorded, since a transaction may yet fail to commit.
      const record = async (owned?: OwnedTransaction): Promise<void> => {
        done = { ...step, outcome, position: this.playback.nextPosition() };
        const local = { run: call, steps: [...this.#unrecorded, done], children: inner.children };
        const { workflows } = this.ledger;
        if (!(await (owned ? workflows.recordAndCommit(owned, local) : workflows.record(local))))
          throw new CallError('cancelled', CLAIM_LOST_REASON);
        isRecorded = true;
        for (const one of local.steps) if (this.#unrecorded[0] === one) this.#unrecorded.shift();
        for (const child of inner.children) context.producer.sender.announce(child);
      };
      await inner.closeWith(value, (owned) => (isRecorded ? owned.commit() : record(owned)));
      if (!isRecorded) await record();
    } catch (thrown) {
      await inner.abort(thrown, false);
      // After a failed close nobody knows whether the record was committed, so only a new run may go on.
      if (stage === 'close') throw this.#closeFailure(thrown);
      const failed = this.#withoutToldSecrets(nameFailure(thrown, stage));
      this.#failedOnces.set(step.name, failed);
      const outcome = stringifyJson({ error: { ...failed.error, data: failed.data ?? failed.error.data } });
      this.#unrecorded.push((done = { ...step, outcome, position: this.playback.nextPosition() }));
    } finally {
      this.#inner.delete(inner);
    }
    operation.recorded = { ...(done as NewStep), childId: undefined, lacksUndo: false };
    this.playback.add(operation, done?.position ?? 0);
  }

  /** An undo that cannot be described is logged, and is shown on its step if it is ever needed. */
  async #describeUndos(): Promise<Map<string, PreparedCall>> {
    const { call, context, nameFailure } = this.#host;
    const undos = new Map<string, PreparedCall>();
    for (const { name, plan, recorded } of this.operations.values()) {
      if (!plan.undo || !recorded || !needsUndo(recorded)) continue;
      try {
        undos.set(name, await this.#intercept(plan.undo(plan.read(recorded.outcome ?? '{}', recorded))));
      } catch (thrown) {
        const { error } = this.#withoutToldSecrets(nameFailure(thrown, 'invoke'));
        const fields = { event: 'undo_invalid', ...call.logFields(), error };
        context.settings.logger.error(fields, `The undo of the step ${quote(name)} cannot be made.`);
      }
    }
    return undos;
  }

  /** It leaves the call's secrets out, since `track` ends the attempt with this message as it is, after the call's name. */
  #closeFailure(thrown: unknown): CallError {
    const { codec, nameFailure } = this.#host;
    const reason = nameFailure(thrown, 'close').error.message.replace(`${codec.name}: `, '');
    return new CallError(thrown instanceof CallError ? thrown.code : 'target_failed', reason);
  }

  #withoutToldSecrets(failed: Failed): Failed {
    return this.toldSecrets.reduce((left, secrets) => redactFailure(left, secrets, this.#host.codec), failed);
  }

  #intercept(call: PreparedCall): Promise<PreparedCall> {
    return this.#host.context.producer.sender.intercept(call, (ready) => Promise.resolve(ready));
  }
}
