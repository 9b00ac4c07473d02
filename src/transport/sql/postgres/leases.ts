import type { QueryProgram } from '../../../storage/database.js';
import { hasExited, LEASE_MS, thisProcess, type Holder } from '../../../storage/leases.js';
import type { QueueLease } from '../queue-store.js';
import type { MessageRows } from './messages.js';
import { NOW } from './schema.js';

/** What the row of a lease says once it is renewed. */
export interface RenewedLease {
  /** How many transactions have renewed it, this one included. */
  readonly writes: number;
  readonly claimedUpTo: number;
}

const INSERT = `
  insert into callbus_leases (id, queue, consuming, expires, host, pid)
  select id, queue, false, 0, $3, $4 from unnest($1::bigint[], $2::text[]) as new (id, queue) on conflict do nothing`;

const RENEW = `
  update callbus_leases set expires = ${NOW} + ${LEASE_MS}, consuming = id = any($2::bigint[]), writes = writes + 1
  where id = any($1::bigint[]) returning id::float8, writes::float8, claimed_up_to::float8 as "claimedUpTo"`;

const SUSPECTS = `
  select id::float8, host, pid, expires <= ${NOW} as lapsed from callbus_leases
  where expires <= ${NOW} or (host = $1 and pid <> $2)`;

const RETURNING = 'returning id::float8, queue, claimed_up_to::float8 as "claimedUpTo"';
const RELEASE = `delete from callbus_leases where id = any($1::bigint[]) ${RETURNING}`;

/** A lease that is locked is being renewed, and one that was renewed since it was read has not lapsed. */
const REAP = `
  delete from callbus_leases where id = any(array(
    select id from callbus_leases where id = any($1::bigint[]) or (id = any($2::bigint[]) and expires <= ${NOW})
    for update skip locked
  )) ${RETURNING}`;

/**
 * Renews leases, stores those that are new, and gives the rows of all that stand. Those rows stay locked until the
 * transaction ends, so nobody can take a lease away between this check and the writes that rely on it.
 */
export function* renewLeases(leases: readonly QueueLease[]): QueryProgram<Map<number, RenewedLease>> {
  const { host, pid } = thisProcess();
  const fresh = leases.filter(({ stored }) => !stored);
  if (fresh.length > 0) {
    yield { sql: INSERT, parameters: [idsOf(fresh), fresh.map(({ queue }) => queue ?? null), host, pid] };
  }
  const parameters = [idsOf(leases), idsOf(leases.filter(({ consuming }) => consuming))];
  const rows = (yield { sql: RENEW, parameters, prepare: true }) as (RenewedLease & { id: number })[];
  return new Map(rows.map((row) => [row.id, row]));
}

export function* releaseLeases(leases: readonly QueueLease[], messages: MessageRows): QueryProgram<void> {
  if (leases.length > 0) yield* giveBackAll(yield { sql: RELEASE, parameters: [idsOf(leases)] }, messages);
}

/** Takes back what the processes of this host that have exited held, and with `lapsedToo`, what silent ones held. */
export function* reapLeases(lapsedToo: boolean, messages: MessageRows): QueryProgram<void> {
  const { host, pid } = thisProcess();
  const suspects = (yield { sql: SUSPECTS, parameters: [host, pid] }) as (Holder & { id: number; lapsed: boolean })[];
  const [exited, lapsed] = [suspects.filter(hasExited), suspects.filter((row) => lapsedToo && row.lapsed)];
  if (exited.length + lapsed.length === 0) return;
  yield* giveBackAll(yield { sql: REAP, parameters: [idsOf(exited), idsOf(lapsed)] }, messages);
}

/** This follows the deletion as a statement of its own, and so sees every claim that was made under those leases. */
function* giveBackAll(deleted: unknown[], messages: MessageRows): QueryProgram<void> {
  for (const { id, queue, claimedUpTo } of deleted as { id: number; queue: string | null; claimedUpTo: number }[]) {
    if (queue !== null) yield* messages.giveBack(queue, id, claimedUpTo);
  }
}

function idsOf(leases: readonly { readonly id: number }[]): number[] {
  return leases.map(({ id }) => id);
}
