import { messageOf, recordError } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';
import { ledgerFeatureOf } from '../../client/producer.js';
import type { Delivery, Lane } from '../../transport/transport.js';
import { Catalog, methodsOf } from '../../wire/catalog.js';
import { decodeDescriptor, type Descriptor } from '../../wire/descriptor/descriptor.js';
import { hasTypes } from '../../wire/overloads/overloads.js';
import type { Job } from '../execute/attempt.js';
import { afterRedelivery, afterRefusal, beforeStart, refuse, type Fate } from '../policy/policy.js';
import { HeldCall } from '../policy/held-call.js';
import type { Quarantine } from './quarantine.js';
import type { Runner, Workplace } from './service-gate.js';
import type { MethodPolicy } from '../define/service.js';

/** The front door of a worker: it reads each delivery, and hands the calls that can run to their service. */
export class Dispatcher {
  private readonly catalog: Catalog;
  private readonly runners: ReadonlyMap<string, Runner>;

  constructor(
    runners: readonly Runner[],
    private readonly quarantine: Quarantine,
    private readonly place: Workplace,
  ) {
    this.catalog = new Catalog(runners.map(({ service }) => service.contract));
    this.runners = new Map(runners.map((runner) => [runner.service.contract.name, runner]));
  }

  /** `queueInterface` is the interface whose queue the delivery came from, if it has one. Never throws. */
  receive(delivery: Delivery, queueInterface: string, lane: Lane): void {
    const { settings, settler } = this.place;
    let descriptor: Descriptor;
    try {
      descriptor = decodeDescriptor(delivery.body, settings.maxBytes);
    } catch (error) {
      settler.parkUnopened(delivery, queueInterface, recordError(named(error, 'invalid_descriptor')));
      return;
    }
    const home = this.catalog.find(descriptor.interface)
      ? descriptor.interface
      : queueInterface || descriptor.interface;
    const objection = settings.signer?.objectionTo(delivery.body);
    if (objection !== undefined) {
      const error = new CallError('unauthenticated', `${descriptor.interface}.${descriptor.method}: ${objection}`);
      settler.parkUnopened(delivery, home, recordError(error), descriptor);
      return;
    }
    this.catalog.mark(descriptor);
    const held = new HeldCall(delivery, descriptor, lane, home, this.catalog.find(descriptor.interface));
    if (delivery.redelivered && settler.recollection.adopt(held)) return;
    settler.recollection.hold(held);

    const fate = this.afterAccident(held) ?? this.needsLedger(held) ?? beforeStart(held, settings.now());
    if (fate) void settler.settle(held, fate);
    else if (lane === 'suspect') void this.quarantine.admit(held, this.start.bind(this, held));
    else if (delivery.trail.strikes > 0) void this.startAfterFlush(held);
    else this.start(held);
  }

  /** From here on the user's code runs, first of all the contract's `check`, and any of it may kill the process. */
  private start(held: HeldCall, onSettled?: () => void): void {
    const next = this.resolve(held);
    if ('kind' in next) void this.place.settler.settle(held, next).then(onSettled);
    else {
      next.onSettled = onSettled;
      this.runnerOf(held).offer(next);
    }
  }

  private async startAfterFlush(held: HeldCall): Promise<void> {
    const { settler } = this.place;
    settler.pending.add();
    await settler.flush();
    this.start(held);
    settler.pending.done();
  }

  private afterAccident(held: HeldCall): Fate | undefined {
    if (!held.delivery.redelivered) return undefined;
    const recalled = this.place.settler.recollection.recall(held);
    if (recalled) return recalled.fate;
    // The arguments are not read, since the contract's own code may be what crashes.
    const contract = this.catalog.find(held.descriptor.interface);
    const overloads = (contract && methodsOf(contract).get(held.descriptor.method)) ?? [];
    const meant = overloads.filter((codec) => hasTypes(codec, held.descriptor.argTypes ?? ['']));
    const candidates = meant.length > 0 ? meant : overloads;
    return afterRedelivery(held, candidates.length > 0 && candidates.every(({ signature }) => signature.idempotent));
  }

  private needsLedger(held: HeldCall): Fate | undefined {
    const { descriptor } = held;
    const own = this.place.journal?.ledger.id;
    if (descriptor.ledger !== undefined && descriptor.ledger !== own) {
      const where = own === undefined ? '' : ', with the store that the worker has now, which is where it is parked';
      const remedy = `Give the worker the producer's CALLBUS_STORE. Then replay it${where}.`;
      return refuse(held, 'needs_store', `it is recorded in a ledger that this worker does not have. ${remedy}`);
    }
    const feature = own === undefined ? ledgerFeatureOf(descriptor) : undefined;
    if (feature === undefined) return undefined;
    return refuse(held, 'needs_store', `its "${feature}" needs the ledger. Set CALLBUS_STORE, then replay it.`);
  }

  private resolve(held: HeldCall): Job | Fate {
    try {
      const resolved = this.catalog.resolve(held.descriptor);
      const { codec, wire } = resolved;
      if (codec.typeArgs.length > 0) held.descriptor.typeArgs = [...codec.typeArgs];
      if (held.descriptor.mode === 'check')
        return { kind: 'succeeded', result: undefined, children: [], argTypes: undefined };
      const { service, chains } = this.runnerOf(held);
      const { contract, plan } = service;
      const { method } = codec.signature;
      const argTypes = contract.methods[method]?.length === 1 ? undefined : codec.argTypes(wire.length);
      const policy = plan.methods.get(method) as MethodPolicy;
      return { held, resolved, target: plan.target, policy, chain: chains.get(method), argTypes };
    } catch (thrown) {
      const error = recordError(named(thrown, 'invalid_arguments'));
      const lacking = error.code === 'invalid_arguments' && !held.isRequest && this.lacksSignature(held.descriptor);
      return afterRefusal(held, lacking ? { ...error, code: 'unknown_method' } : error, this.place.settings.now());
    }
  }

  /** The caller's contract has a signature that ours does not. */
  private lacksSignature({ interface: name, method, argTypes }: Descriptor): boolean {
    const contract = this.catalog.find(name);
    const overloads = contract && methodsOf(contract).get(method);
    return argTypes !== undefined && overloads?.every((codec) => !hasTypes(codec, argTypes)) === true;
  }

  private runnerOf(held: HeldCall): Runner {
    return this.runners.get(this.catalog.find(held.home)?.name ?? held.home) as Runner;
  }
}

/** Whatever goes wrong in reading one message, that message is parked and the worker goes on. */
function named(thrown: unknown, code: CallError['code']): CallError {
  return thrown instanceof CallError ? thrown : new CallError(code, messageOf(thrown), { cause: thrown });
}
