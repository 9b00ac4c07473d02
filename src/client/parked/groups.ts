import type { ParkedGroup, ParkedGroups } from '../../ledger/parked/queries.js';
import type { Producer } from '../producer.js';

/** The parked calls by method and cause. Without a ledger it takes a scan of them all. */
export async function groupParked({ ledger, transport }: Producer, limit: number): Promise<ParkedGroups> {
  if (ledger) return ledger.parked.groups(limit);
  const groups = new Map<string, ParkedGroup>();
  let total = 0;
  for await (const { interface: name, method, error, failedAt } of transport.scanParked({})) {
    const cause = { interface: name, method, code: error.code, errorName: error.name ?? '' };
    const key = JSON.stringify(cause);
    const group = groups.get(key) ?? { ...cause, count: 0, firstAt: failedAt, lastAt: failedAt, message: '' };
    groups.set(key, group);
    total++;
    group.count++;
    group.firstAt = Math.min(group.firstAt, failedAt);
    if (failedAt >= group.lastAt) [group.lastAt, group.message] = [failedAt, error.message];
  }
  return {
    total,
    groups: [...groups.values()].sort((a, b) => b.count - a.count || b.lastAt - a.lastAt).slice(0, limit),
  };
}
