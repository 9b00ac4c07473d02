import { formatDuration } from '../call/duration.js';
import type { Ledger } from '../ledger/ledger.js';
import { requireLedger } from '../ledger/required.js';
import type { App } from './define/app.js';
import { addressesOf, isLong, type Service } from './define/service.js';
import { RateLimiter } from './intake/rate-limiter.js';
import type { SharedLimits } from './intake/service-gate.js';
import { SharedSlots } from './intake/shared-slots.js';

/** For a worker that has no ledger: throws if the app asks for something that needs one. */
export function refuseLedgerFeatures({ services, schedules }: App, ackTimeout: number): void {
  for (const { name } of schedules) requireLedger(undefined, `The schedule "${name}"`);
  for (const { contract, plan } of services) {
    if (plan.gap !== undefined) requireLedger(undefined, `The rate limit of ${contract.name}`);
    if (plan.totalConcurrency !== undefined) requireLedger(undefined, `The "totalConcurrency" of ${contract.name}`);
    if ((plan.groups.concurrency ?? plan.groups.gap) !== undefined)
      requireLedger(undefined, `The "groups" option of ${contract.name}`);
    for (const [method, policy] of plan.methods) {
      if (!isLong(policy, ackTimeout)) continue;
      const message =
        `${contract.name}.${method}: its "timeout" of ${formatDuration(policy.timeout)} is above the worker's "ackTimeout" ` +
        `of ${formatDuration(ackTimeout)}. Lower it, or raise both "ackTimeout" and the broker's consumer_timeout. ` +
        'Or set CALLBUS_STORE: with the ledger, a call may run for longer.';
      // It is a wrong option, so it is a TypeError. It also has the code of all else that needs the ledger.
      throw Object.assign(new TypeError(message), { code: 'needs_store' });
    }
  }
}

export function sharedLimitsOf(service: Service, ledger: Ledger | undefined, workerId: string): SharedLimits {
  const { gap, groups, totalConcurrency } = service.plan;
  const names = addressesOf(service);
  return {
    rate:
      ledger && (gap ?? groups.gap) !== undefined
        ? new RateLimiter(ledger, { names, gap, groupGap: groups.gap })
        : undefined,
    slots:
      ledger && totalConcurrency !== undefined ? new SharedSlots(ledger, names, totalConcurrency, workerId) : undefined,
  };
}
