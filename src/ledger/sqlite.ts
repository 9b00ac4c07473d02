import type { Statement } from 'better-sqlite3';
import { Store, type SharedStore } from '../storage/sqlite/database.js';
import type { TransportOptions } from '../transport/transport.js';
import type { Access, Database } from '../storage/database.js';
import { SQLITE, type Steps } from './sql/dialect.js';

/** Searches make statements of many shapes. */
const MOST_STATEMENTS = 200;

/** A ledger in SQLite: in the embedded transport's file and its group commit, or in a file of its own. */
export class SqliteDatabase implements Database {
  readonly dialect = SQLITE;
  private readonly statements = new Map<string, Statement>();

  private constructor(
    private readonly store: SharedStore,
    private readonly own: Store | undefined,
  ) {}

  get sharesQueues(): boolean {
    return this.own === undefined;
  }

  static beside(store: SharedStore): SqliteDatabase {
    return new SqliteDatabase(store, undefined);
  }

  static at(address: string, options: TransportOptions): SqliteDatabase {
    const store = new Store({ ...options, broker: address });
    return new SqliteDatabase(store, store);
  }

  async open(patient: boolean): Promise<void> {
    await this.own?.open(patient);
  }

  run<T>(steps: () => Steps<T>, access: Access): Promise<T> {
    const work = (): T => this.drive(steps());
    if (access === 'read') return this.store.read(work);
    return this.store.write(work, { durable: access === 'durable' || this.own !== undefined });
  }

  async close(): Promise<void> {
    await this.own?.close();
  }

  private drive<T>(steps: Steps<T>): T {
    let step = steps.next();
    while (!step.done) {
      const prepared = this.prepare(step.value.sql);
      const { each } = step.value;
      if (each) step = steps.next(each.map((parameters) => prepared.run(...parameters).changes > 0));
      else if (prepared.reader) step = steps.next(prepared.all(step.value.parameters));
      else {
        prepared.run(step.value.parameters);
        step = steps.next([]);
      }
    }
    return step.value;
  }

  private prepare(text: string): Statement {
    let prepared = this.statements.get(text);
    if (!prepared) {
      if (this.statements.size >= MOST_STATEMENTS) this.statements.clear();
      this.statements.set(text, (prepared = this.store.db.prepare(text)));
    }
    return prepared;
  }
}
