import { Batcher } from '../../../storage/batcher.js';
import type { QueryProgram } from '../../../storage/database.js';
import { HEARTBEAT_MS, type LeaseTable } from '../../../storage/leases.js';
import type { Settlement } from '../../transport.js';
import type { ClaimedMessage, QueueLease } from '../queue-store.js';
import type { QueueConnection } from './connection.js';
import { reapLeases, releaseLeases, renewLeases, type RenewedLease } from './leases.js';
import type { Claimed, MessageRows } from './messages.js';
import { QueuePosition } from './position.js';

/** A large prefetch is filled in several claims, so the worker runs one claim's calls while the database writes another's. */
const MAX_CLAIM = 250;
/** A transaction on a connection that has gone silent is given up while there is still time to renew on another. */
const TRANSACTION_MS = 6000;

type Operation =
  | { readonly type: 'acquire' | 'renew' | 'release'; readonly lease: QueueLease }
  | { readonly type: 'claim'; readonly lease: QueueLease; readonly prefetch: number }
  | {
      readonly type: 'settle';
      readonly lease: QueueLease;
      readonly seqs: () => readonly number[];
      readonly settlement: Settlement;
    };

/** `lost` if the lease is gone. Only a claim has messages. */
type Answer = ClaimedMessage[] | 'lost';

/** All that one batch does under one lease. */
interface LeaseWork {
  readonly position: QueuePosition;
  readonly settled: number[];
  readonly settlements: Settlement[];
  /** 0 if there is to be no claim. */
  prefetch: number;
}

/** Brings this process's memory in step with one lease's part of a committed transaction, and gives what that claimed. */
type AfterCommit = () => ClaimedMessage[];

/**
 * Everything that is written under a lease: claims, settlements and the lease itself. What all the consumers of a process
 * ask for at about the same time is one transaction, which first renews their leases and so learns which still stand.
 */
export class LeaseWriter implements LeaseTable<QueueLease> {
  readonly #connection: QueueConnection;
  readonly #messages: MessageRows;
  readonly #store: (settlements: readonly Settlement[]) => QueryProgram<void>;
  readonly #batcher: Batcher<Operation, Answer>;
  readonly #positions = new WeakMap<QueueLease, QueuePosition>();
  /** When the last transaction got through, and since when they have without a gap. Both by `performance.now()`. */
  #wroteAt = -Infinity;
  #steadySince = Infinity;

  /** `store` writes what takes the place of settled messages. */
  constructor(
    connection: QueueConnection,
    messages: MessageRows,
    store: (settlements: readonly Settlement[]) => QueryProgram<void>,
  ) {
    this.#connection = connection;
    this.#messages = messages;
    this.#store = store;
    this.#batcher = new Batcher({
      write: (operations): Promise<Answer[]> => this.#write(operations),
      closing: connection.closing,
    });
  }

  positionOf(lease: QueueLease): QueuePosition {
    let position = this.#positions.get(lease);
    if (!position) this.#positions.set(lease, (position = new QueuePosition()));
    return position;
  }

  async acquire(lease: QueueLease, patience: number): Promise<void> {
    await this.#batcher.add({ type: 'acquire', lease }, patience);
  }

  claim(lease: QueueLease, prefetch: number): Promise<Answer> {
    return this.#batcher.add({ type: 'claim', lease, prefetch }, 0);
  }

  async settle(lease: QueueLease, seqs: () => readonly number[], settlement: Settlement): Promise<boolean> {
    const { publish = [], park = [], replies = [] } = settlement;
    const bytes = [...publish, ...park, ...replies].reduce((sum, { body }) => sum + body.length, 0);
    return (await this.#batcher.add({ type: 'settle', lease, seqs, settlement }, 0, bytes)) !== 'lost';
  }

  /** A renewal has one try, in the next batch, so it is bounded by the transactions before it and by no timeout of its own. */
  async renew(leases: readonly QueueLease[]): Promise<QueueLease[]> {
    const answers = await Promise.all(leases.map((lease) => this.#batcher.add({ type: 'renew', lease }, 0)));
    return leases.filter((_lease, at) => answers[at] === 'lost');
  }

  async release(lease: QueueLease): Promise<void> {
    await this.#batcher.add({ type: 'release', lease }, 0);
  }

  idle(): Promise<void> {
    return this.#batcher.idle();
  }

  async #write(operations: Operation[]): Promise<Answer[]> {
    const work = this.#group(operations);
    // A plain acknowledgement or a claim is not synced: if a crash of the server loses it, the call is delivered again.
    const hasCopies = operations.some(
      (one) => one.type === 'settle' && Boolean(one.settlement.publish?.[0] ?? one.settlement.park?.[0]),
    );
    try {
      const access = hasCopies ? 'durable' : 'write';
      const results = await this.#connection.run(() => this.#program(work, operations), access, TRANSACTION_MS);
      const claims = new Map([...results].map(([lease, afterCommit]) => [lease, afterCommit()]));
      const now = performance.now();
      if (now - this.#wroteAt > 2 * HEARTBEAT_MS) this.#steadySince = now;
      this.#wroteAt = now;
      return operations.map(({ lease }) => claims.get(lease) ?? 'lost');
    } catch (error) {
      for (const { position, prefetch } of work.values()) {
        position.writes = undefined;
        // The consumer hears of the failure, and will ask for this claim again.
        if (prefetch > 0) position.wake();
      }
      throw error;
    }
  }

  #group(operations: readonly Operation[]): Map<QueueLease, LeaseWork> {
    const work = new Map<QueueLease, LeaseWork>();
    for (const operation of operations) {
      const { lease } = operation;
      if (lease.ended) continue;
      const one = work.get(lease) ?? { position: this.positionOf(lease), settled: [], settlements: [], prefetch: 0 };
      work.set(lease, one);
      if (operation.type === 'claim' && one.position.nextClaimIn === 0) one.prefetch = operation.prefetch;
      if (operation.type !== 'settle') continue;
      one.settled.push(...operation.seqs());
      one.settlements.push(operation.settlement);
    }
    return work;
  }

  *#program(
    work: Map<QueueLease, LeaseWork>,
    operations: readonly Operation[],
  ): QueryProgram<Map<QueueLease, AfterCommit>> {
    const rows = yield* renewLeases([...work.keys()]);
    if (operations.some(({ type }) => type === 'renew' || type === 'acquire'))
      yield* reapLeases(this.#isSteady(), this.#messages);
    const results = new Map<QueueLease, AfterCommit>();
    const settlements: Settlement[] = [];
    for (const [lease, one] of work) {
      const row = rows.get(lease.id);
      if (!row) continue;
      results.set(lease, yield* this.#underLease(lease, row, one));
      settlements.push(...one.settlements);
    }
    yield* this.#store(settlements);
    const released = operations.filter(({ type }) => type === 'release').map(({ lease }) => lease);
    yield* releaseLeases(released, this.#messages);
    return results;
  }

  *#underLease(
    lease: QueueLease,
    row: RenewedLease,
    { position, settled, prefetch }: LeaseWork,
  ): QueryProgram<AfterCommit> {
    const { id, queue = '' } = lease;
    const { held } = position;
    // The counts differ if a commit was lost in a crash of the server, or its answer on the way here. The lease may then
    // hold messages that this process knows nothing of, and would never settle.
    if (position.writes !== row.writes - 1)
      yield* this.#messages.giveBack(queue, id, row.claimedUpTo, [...held.keys()]);
    if (settled.length > 0)
      yield* this.#messages.remove(
        queue,
        id,
        settled.map((seq) => held.get(seq)),
        settled,
      );

    const room = Math.min(prefetch - held.size + settled.length, MAX_CLAIM);
    const plan = lease.consuming && prefetch > 0 && room > 0 ? position.planClaim(room) : undefined;
    const began = performance.now();
    let [claimed, elapsed] = [undefined as Claimed | undefined, 0];
    if (plan) {
      yield* this.#messages.claim(queue, id, plan.from, plan.limit, (found) => {
        [claimed, elapsed] = [found, performance.now() - began];
      });
    }
    return () => {
      lease.stored = true;
      position.writes = row.writes;
      for (const seq of settled) held.delete(seq);
      if (plan && claimed) position.noteClaim(plan, claimed, elapsed);
      return claimed?.messages ?? [];
    };
  }

  /** An outage that kept this process from renewing kept all from it, so they get time to renew before any is reaped. */
  #isSteady(): boolean {
    const now = performance.now();
    return now - this.#wroteAt <= 2 * HEARTBEAT_MS && now - this.#steadySince > HEARTBEAT_MS * 1.5;
  }
}
