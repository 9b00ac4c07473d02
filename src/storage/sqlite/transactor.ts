import type { Database, Statement } from 'better-sqlite3';
import { watchIdentity } from './file.js';
import { commitMayHold, fileFailure } from './failures.js';

export interface Work {
  readonly work: () => unknown;
  readonly durable: boolean;
}

/** What one piece of work in a committed transaction returned or threw. */
export type Outcome = { readonly value: unknown } | { readonly error: unknown };

/** A transaction that the file refused. `doubtful`: it may yet turn up after a crash. */
export interface Refusal {
  readonly error: unknown;
  readonly doubtful: boolean;
}

/** Runs many pieces of work in one transaction, each of them all or nothing. It never waits. */
export class Transactor {
  readonly #db: Database;
  readonly #checkIdentity: () => void;
  readonly #begin: Statement;
  readonly #commit: Statement;
  readonly #inSavepoint: (work: () => unknown) => unknown;
  #synced = true;

  constructor(db: Database, path: string) {
    this.#db = db;
    this.#checkIdentity = watchIdentity(path);
    this.#begin = db.prepare('BEGIN IMMEDIATE');
    this.#commit = db.prepare('COMMIT');
    this.#inSavepoint = db.transaction((work: () => unknown) => work());
  }

  run(batch: readonly Work[]): Outcome[] | Refusal {
    let committing = false;
    try {
      this.#checkIdentity();
      this.#sync(batch.some(({ durable }) => durable));
      const outcomes = this.#together(batch) ?? this.#apart(batch);
      committing = true;
      this.#commit.run();
      return outcomes;
    } catch (error) {
      this.#rollBack();
      return { error, doubtful: committing && commitMayHold(error) };
    }
  }

  /** Savepoints cost more than most work does, so they are used only once something has thrown. */
  #together(batch: readonly Work[]): Outcome[] | undefined {
    this.#begin.run();
    try {
      return batch.map(({ work }) => ({ value: work() }));
    } catch (error) {
      if (fileFailure(error)) throw error;
      this.#rollBack();
      return undefined;
    }
  }

  #apart(batch: readonly Work[]): Outcome[] {
    this.#begin.run();
    return batch.map(({ work }) => {
      try {
        return { value: this.#inSavepoint(work) };
      } catch (error) {
        if (fileFailure(error) || !this.#db.inTransaction) throw error;
        return { error };
      }
    });
  }

  /** In WAL mode, NORMAL may lose the last commits to a power cut, but never an earlier synced one. */
  #sync(synced: boolean): void {
    if (synced === this.#synced) return;
    this.#db.exec(`PRAGMA synchronous = ${synced ? 'FULL' : 'NORMAL'}`);
    this.#synced = synced;
  }

  #rollBack(): void {
    if (this.#db.inTransaction) this.#db.exec('ROLLBACK');
  }
}
