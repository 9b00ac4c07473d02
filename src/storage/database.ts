import { CallError } from '../call/errors.js';

export interface Query {
  readonly sql: string;
  readonly parameters: readonly unknown[];
  /** For SQLite: the query is run once with each of these, and its rows say for each whether that changed anything. */
  readonly each?: readonly (readonly unknown[])[];
  /** For PostgreSQL: this text is run again and again, so it is worth preparing. */
  readonly prepare?: boolean;
  /**
   * For PostgreSQL: the program goes on without the answer, which saves a round trip. The rows come here before the
   * transaction resolves, and this must not throw.
   */
  readonly onRows?: (rows: unknown[]) => void;
  /** A hint to give once the transaction has committed. It may be called never, or several times. */
  readonly afterCommit?: () => void;
}

/** The `onRows` of a query whose rows nobody needs. */
export const ignoreRows = (): undefined => undefined;

/**
 * The queries of one transaction, as a generator that yields each query and is given its rows. A generator is neither
 * synchronous nor asynchronous, so the same program runs inside SQLite's group commit, on a PostgreSQL pool, and inside a
 * user's own transaction.
 */
export type QueryProgram<T> = Generator<Query, T, unknown[]>;

export type DialectName = 'sqlite' | 'postgres';

/** A `durable` write is on disk when it resolves. A plain `write` may be lost in a power cut, with all that followed it. */
export type Access = 'read' | 'write' | 'durable';

/** Bounds on one transaction, in milliseconds. SQLite has no row locks and no network, and ignores them. */
export interface RunLimits {
  /** For the whole transaction, connecting included. */
  readonly timeout?: number | undefined;
  /** For a row that another transaction has locked. Past it the transaction fails with `Blocked`. */
  readonly lockTimeout?: number | undefined;
  /** The tables that a transaction with a `lockTimeout` writes to. A lock on a whole one of them is not `Blocked`. */
  readonly tables?: readonly string[] | undefined;
}

/** A set of tables that has one version number. */
export interface VersionedSchema {
  /** The table whose one row has the `version`. The first migration creates both. */
  readonly versionTable: string;
  /** Migration n gives the statements that take version n to n + 1. One that has been released is never edited. */
  readonly migrations: readonly ((dialect: DialectName) => string)[];
  /**
   * The error for tables of a later version, which this release must not touch. `reason` continues a sentence that names
   * them. Tables whose migrations only add have none, since any release can work beside what a later one has added.
   */
  readonly refusal?: (reason: string) => Error;
}

/** A connection to SQLite or PostgreSQL. */
export interface Database {
  readonly dialect: DialectName;
  /** Rejects with `unavailable` if the database may answer later, and with any other error if waiting cannot help. */
  open(patient: boolean): Promise<void>;
  /** Brings a set of tables up to date, or rejects if that is needed and this process may not do it. */
  upgrade(tables: VersionedSchema): Promise<void>;
  /**
   * Runs a program as one transaction, perhaps more than once. It rejects with `unavailable` if nothing was committed,
   * and with `outcome_unknown` if that is not known.
   */
  run<T>(program: () => QueryProgram<T>, access: Access, limits?: RunLimits): Promise<T>;
  close(): Promise<void>;
}

/**
 * A transaction failed over something that only some of its writes need, such as a locked row or room on the disk. The
 * others may get through without them. `reason` is what a write is rejected with if it stays blocked.
 */
export class Blocked extends Error {
  constructor(readonly reason: CallError) {
    super(reason.message);
  }
}

/** Whether the database is away, as against refusing. */
export function isOutage(error: unknown): error is CallError {
  return error instanceof CallError && (error.code === 'unavailable' || error.code === 'outcome_unknown');
}

/** Runs a program on a connection whose queries are asynchronous. */
export async function drive<T>(program: QueryProgram<T>, execute: (query: Query) => Promise<unknown[]>): Promise<T> {
  let step = program.next();
  while (!step.done) {
    const rows = await execute(step.value);
    step.value.onRows?.(rows);
    step = program.next(rows);
  }
  return step.value;
}
