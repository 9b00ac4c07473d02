import type { Dialect, Query, Steps } from '../ledger/sql/dialect.js';

/**
 * `write` may be lost in a power cut, together with everything after it, where the ledger shares its file with the
 * queues: what it recorded is then simply done again. Anywhere else it is `durable`.
 */
export type Access = 'read' | 'write' | 'durable';

/** Bounds on one transaction, in milliseconds. SQLite has no row locks and no network, and ignores them. */
export interface RunLimits {
  /** For the whole transaction, connecting included. */
  readonly timeout?: number | undefined;
  /** For a row that another transaction has locked. Past it the transaction fails with a `LockConflict`. */
  readonly lockTimeout?: number | undefined;
}

/** A transaction was rolled back because another one holds a row that it needs. */
export class LockConflict extends Error {
  constructor() {
    super(
      "Another open transaction holds the call's id or idempotency key in the ledger. Commit or roll back that one.",
    );
  }
}

/** Where a ledger lives. */
export interface Database {
  readonly dialect: Dialect;
  readonly sharesQueues: boolean;
  /** Rejects with `unavailable` if it may answer later, and with any other error if waiting cannot help. */
  open(patient: boolean): Promise<void>;
  /**
   * Runs the steps as one transaction, perhaps more than once. It rejects with `unavailable` if nothing was committed,
   * and with `outcome_unknown` if that is not known.
   */
  run<T>(steps: () => Steps<T>, access: Access, limits?: RunLimits): Promise<T>;
  close(): Promise<void>;
}

/** Runs steps on a connection whose queries are asynchronous. */
export async function drive<T>(steps: Steps<T>, execute: (query: Query) => Promise<unknown[]>): Promise<T> {
  let step = steps.next();
  while (!step.done) step = steps.next(await execute(step.value));
  return step.value;
}
