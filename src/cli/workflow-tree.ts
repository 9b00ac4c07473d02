import type { Ledger } from '../ledger/ledger.js';
import type { CallStatus } from '../ledger/status.js';

/** Each child costs a read, and a workflow can have thousands. */
const MAX_READS = 500;

/** The calls of a workflow's steps and undos, and theirs, by id. Those nearest to the root are read first. */
export async function readChildren(ledger: Pick<Ledger, 'find'>, root: CallStatus): Promise<Map<string, CallStatus>> {
  const found = new Map<string, CallStatus>();
  const asked = new Set([root.id]);
  for (let level = [root]; level.length > 0;) {
    // The steps that are pending or have failed come first, since they are what an operator looks for.
    const steps = level
      .flatMap((call) => call.steps ?? [])
      .sort((a, b) => Number(a.status === 'succeeded') - Number(b.status === 'succeeded'));
    const all = new Set(steps.flatMap(({ callId, undo }) => [callId ?? [], undo?.callId ?? []].flat()));
    const ids = [...all].filter((id) => !asked.has(id)).slice(0, MAX_READS + 1 - asked.size);
    for (const id of ids) asked.add(id);
    level = (await Promise.all(ids.map((id) => ledger.find(id)))).flatMap((record) => record?.status ?? []);
    for (const call of level) found.set(call.id, call);
  }
  return found;
}
