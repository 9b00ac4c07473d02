import type { Settings } from '../client/settings.js';
import type { Delivery } from '../transport/transport.js';
import { isLong, type Service } from './define/service.js';
import type { ActiveAttempts } from './execute/active-attempts.js';
import type { Slot } from './execute/slots.js';
import { decodeDelivery, type DeliverySource } from './intake/decoder.js';
import type { Quarantine } from './intake/quarantine.js';
import type { Resolver } from './intake/resolver.js';
import type { ServiceGate } from './intake/service-gate.js';
import { HeldCall } from './policy/held-call.js';
import type { Outcome } from './policy/outcome.js';
import { screen, type AttemptRules } from './policy/policy.js';
import type { CallClaims } from './settle/call-claims.js';
import type { RedeliveryCache } from './settle/redelivery-cache.js';
import type { Settler } from './settle/settler.js';

export interface PipelineParts {
  readonly settings: Settings;
  readonly ledgerId: string | undefined;
  /** The broker's acknowledgement timeout, in milliseconds. */
  readonly ackTimeout: number;
  readonly resolver: Resolver;
  readonly redeliveries: RedeliveryCache;
  readonly quarantine: Quarantine;
  readonly gates: ReadonlyMap<Service, ServiceGate>;
  /** Absent without a ledger. */
  readonly claims: CallClaims | undefined;
  readonly attempts: ActiveAttempts;
  readonly settler: Settler;
}

/**
 * The path of a call through a worker, from its delivery to its acknowledgement.
 *
 * Each step before the attempt gives an `Outcome` if the call cannot go on, and nothing if it can. So the first outcome
 * is what happened to the call. The settler has the policy turn that into a disposition, and carries it out.
 */
export async function processDelivery(delivery: Delivery, source: DeliverySource, parts: PipelineParts): Promise<void> {
  const { settings, resolver, redeliveries, quarantine, claims, attempts, settler } = parts;

  // Decode the message, and check its signature.
  const call = decodeDelivery(delivery, source, resolver.catalog, settings);
  if (!(call instanceof HeldCall)) return settler.parkUnreadable(delivery, call);
  // A call that is still running here when it is delivered again is settled by that first run.
  if (!redeliveries.hold(call)) return;

  // Screen it, then resolve its method and validate its arguments. Each step but the last gives an outcome if the call
  // ends there, and nothing if it goes on. The last gives the job to run, or an outcome, which alone has a `kind`.
  const job =
    redeliveries.recall(call) ??
    resolver.passOver(call) ??
    screen(call, parts.ledgerId, settings.now()) ??
    (call.wasInCrash ? await quarantine.admit(call) : undefined) ??
    resolver.resolve(call);

  // Wait for a slot. With a ledger, claim the call, and check that it may still start after that wait.
  // Then open its channel, invoke the method, and close or abort. A long call first moves to the ledger's queue.
  let outcome: Outcome, rules: AttemptRules | undefined, slot: Slot | undefined;
  if ('kind' in job) outcome = job;
  else {
    const gate = parts.gates.get(job.service) as ServiceGate;
    outcome =
      (claims && !call.hold && isLong(job.policy, parts.ackTimeout) ? await claims.claim(call, true) : undefined) ??
      (gate.admitAtOnce(job) ? undefined : await gate.admit(job)) ??
      (claims && ((await claims.claim(call)) ?? gate.recheck(job))) ??
      (await attempts.run(job));
    rules = { retry: job.policy.retry, breaker: gate.breaker, random: Math.random };
    slot = job.slot;
  }

  // Decide what to do, and settle: record it, store any copies, reply, and acknowledge. The next call need not wait for that.
  const settling = settler.settle(call, outcome, rules);
  slot?.release();
  await settling;
  call.onSettled?.();
  quarantine.settled(call);
}
