import type { CurrentCall } from '../../call/current-call.js';
import type { Duration } from '../../call/duration.js';
import type { Recording } from '../../client/send/capture.js';
import type { Contract } from '../../contract/contract.js';
import type { Infer, Schema } from '../../contract/schema.js';
import { requireLedger } from '../../ledger/required.js';
import type { Resource, Scope } from '../define/resource.js';
import type { StepOptions } from '../define/workflow.js';
import type { HeldCall } from '../policy/held-call.js';
import { innerScopeOf } from '../workflow/once.js';
import { planSleep, planStep, planWait } from '../workflow/plans.js';
import { Workflow, type WorkflowHost } from '../workflow/workflow.js';
import { Channel } from './channel.js';
import type { WorkerContext } from './job.js';

/** What a workflow needs of its attempt. The channel of a `once` has none. */
export interface ScopeOwner {
  workflowHost(): Pick<WorkflowHost, 'codec' | 'nameFailure' | 'leave'>;
}

/** What a service's factory is given: a channel, and the steps that make its method a workflow. */
export class CallScope extends Channel implements Scope {
  /** It is made by the first step, so a method that takes none pays nothing. */
  workflow: Workflow | undefined;
  readonly #held: HeldCall;
  readonly #context: WorkerContext;
  readonly #owner: ScopeOwner | undefined;

  constructor(call: CurrentCall, held: HeldCall, context: WorkerContext, owner?: ScopeOwner) {
    super(call, held, context);
    this.#held = held;
    this.#context = context;
    this.#owner = owner;
  }

  override get isUsed(): boolean {
    return super.isUsed || this.workflow !== undefined;
  }

  override use<T>(resource: Resource<T>): Promise<T> {
    if (this.workflow?.wasSuspended) return this.workflow.noteLateWork();
    return (this.workflow && innerScopeOf(this))?.use(resource) ?? super.use(resource);
  }

  step<Client, Result>(
    name: string,
    contract: Contract<Client>,
    call: Recording<Client, Result>,
    options?: StepOptions<Client, Result>,
  ): Promise<Result> {
    return this.#workflowFor('step').add(
      name,
      planStep(this.#context, name, contract, call, options),
    ) as Promise<Result>;
  }

  once<S extends Schema>(name: string, schema: S, work: (scope: Scope) => unknown): Promise<Infer<S>> {
    const scopes = { outer: this, inner: new CallScope(this.call, this.#held, this.#context) };
    return this.#workflowFor('once').once(name, schema, work, scopes) as Promise<Infer<S>>;
  }

  sleep(name: string, until: Duration | Date): Promise<void> {
    return this.#workflowFor('sleep').add(name, planSleep(this.#context, name, until)) as Promise<void>;
  }

  wait(
    name: string,
    contract: Contract,
    method: string,
    options?: { timeout?: Duration | Date | undefined },
  ): Promise<never> {
    const workflow = this.#workflowFor('wait');
    return workflow.add(
      name,
      planWait(this.#context, { name, callId: this.call.id }, contract, method, options),
    ) as Promise<never>;
  }

  /** Also waits for each `once` that the method started and did not await. */
  override async finishOpening(): Promise<void> {
    await this.workflow?.idle();
    await super.finishOpening();
  }

  protected get scope(): Scope {
    return this;
  }

  /** After a suspension a send goes nowhere. Throwing would let the method see that it is suspended. */
  protected channelForSends(): Channel | undefined {
    if (!this.workflow?.wasSuspended) return (this.workflow && (innerScopeOf(this) as CallScope | undefined)) ?? this;
    void this.workflow.noteLateWork();
    return undefined;
  }

  protected onOpened(): void {
    this.workflow?.playback.nudge();
  }

  #workflowFor(what: string): Workflow {
    if (!this.#owner || (this.workflow && innerScopeOf(this)))
      throw new TypeError(`scope.${what} cannot be used inside scope.once, whose code is not run again.`);
    if (this.workflow) return this.workflow;
    if (this.hasEnded) throw this.tooLate(`scope.${what}`);
    const ledger = requireLedger(this.#context.producer.ledger, `scope.${what}`);
    const host = {
      ...this.#owner.workflowHost(),
      call: this.#held,
      context: this.#context,
      isOpening: (): boolean => this.isOpening,
    };
    return (this.workflow = new Workflow(host, ledger));
  }
}
