import type { ParkedGroup, ParkedGroups } from '../../ledger/status.js';
import type { Transport } from '../../transport/transport.js';

/** The parked calls by method and cause, from a scan of them all. A ledger has an index for this instead. */
export async function groupByScanning(transport: Pick<Transport, 'scanParked'>, limit: number): Promise<ParkedGroups> {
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
