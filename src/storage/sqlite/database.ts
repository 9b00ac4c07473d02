import { realpathSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Database, Statement } from 'better-sqlite3';
import type { CallError } from '../../call/errors.js';
import type { TransportOptions } from '../../transport/transport.js';
import { Bells } from './notifier.js';
import { loadDriver, MEMORY, openDatabase, pathOf } from './file.js';
import { closedError, fileFailure, nameFailure, unavailable } from './failures.js';
import { GroupCommit, type WriteOptions } from './group-commit.js';
import { Transactor } from './transactor.js';

/** The embedded transport's file, as it is lent to a ledger that lives in it. */
export interface SharedStore {
  /** The open database, for reads. It throws `unavailable` before the transport is open and after it is closed. */
  readonly db: Database;
  /** Runs a read once the file is open, again if it was locked, and names what goes wrong. */
  read<T>(work: () => T): Promise<T>;
  /**
   * Runs `work` in this tick's transaction, and resolves to its result after the commit. If it throws, its own changes
   * are undone and the write rejects with that error. It must be synchronous and change nothing but the database,
   * because it is run again when a transaction is retried.
   */
  write<T>(work: () => T, options: WriteOptions): Promise<T>;
  /** Wakes the topic's listeners in every process of this namespace. Inside `work`, it does so after the commit. */
  notify(topic: string): void;
  /**
   * Returns the function that unsubscribes; until then the process stays alive. The listener must not throw, and may
   * be woken for nothing.
   */
  subscribe(topic: string, listener: () => void): () => void;
}

/** One process's connection to the file. It can be used at once: reads and writes wait for it to open. */
export class Store implements SharedStore {
  readonly path: string;
  readonly #options: TransportOptions;
  readonly #commits: GroupCommit;
  readonly #bells: Bells;
  readonly #statements = new Map<string, Statement>();
  #db: Database | undefined;
  #opening: Promise<void> | undefined;
  /** Why it will never be open, or never again. */
  #ended: CallError | undefined;
  #closing = false;

  constructor(options: TransportOptions) {
    this.path = pathOf(options.broker);
    this.#options = options;
    this.#commits = new GroupCommit(this.path, options.sendTimeout);
    this.#bells = new Bells(options.namespace, options.logger);
  }

  get db(): Database {
    if (!this.#db) throw this.#notOpen();
    return this.#db;
  }

  /** The pending or finished `open`, if it has been called. */
  get opening(): Promise<void> | undefined {
    return this.#opening;
  }

  get pendingWrites(): number {
    return this.#commits.pending;
  }

  /** Why nothing can be stored just now, if that is so. */
  get trouble(): CallError | undefined {
    return this.#db ? this.#commits.trouble : this.#notOpen();
  }

  open(patient: boolean): Promise<void> {
    if (this.#closing) return Promise.reject(closedError(this.path));
    return (this.#opening ??= this.#open(patient).catch((error: unknown) => {
      this.#ended = nameFailure(this.path, error);
      this.#commits.fail(this.#ended);
      throw this.#ended;
    }));
  }

  /** Tries a write that changes nothing, so that trouble is seen to end even when nobody else writes. */
  probe(): void {
    if (!this.#db || this.pendingWrites > 0) return;
    const touch = (): unknown =>
      this.db.exec(`UPDATE callbus_transport_version SET version = -version;
                    UPDATE callbus_transport_version SET version = -version`);
    this.write(touch, { durable: true }).catch(() => undefined);
  }

  /** A statement, prepared once. */
  sql<Row = unknown>(text: string): Statement<unknown[], Row> {
    let statement = this.#statements.get(text);
    if (!statement) this.#statements.set(text, (statement = this.db.prepare(text)));
    return statement as Statement<unknown[], Row>;
  }

  async read<T>(work: () => T): Promise<T> {
    const deadline = performance.now() + this.#options.sendTimeout;
    for (;;) {
      try {
        if (!this.#db) throw this.#notOpen();
        return work();
      } catch (error) {
        const passing = this.#db ? fileFailure(error)?.kind === 'locked' : !this.#ended;
        if (!passing || performance.now() >= deadline) throw nameFailure(this.path, error);
      }
      await sleep(5);
    }
  }

  write<T>(work: () => T, options: WriteOptions): Promise<T> {
    return this.#commits.write(work, options);
  }

  notify(topic: string): void {
    this.#bells.notify(topic);
  }

  subscribe(topic: string, listener: () => void): () => void {
    return this.#bells.subscribe(topic, listener);
  }

  /** Waits for the writes that were asked for. Call it once. */
  async close(): Promise<void> {
    this.#closing = true;
    await this.#opening?.catch(() => undefined);
    await this.#commits.close();
    this.#bells.close();
    this.#statements.clear();
    this.#ended = closedError(this.path);
    this.#db?.close();
    this.#db = undefined;
  }

  async #open(patient: boolean): Promise<void> {
    const Driver = await loadDriver();
    const began = performance.now();
    let said = false;
    for (;;) {
      try {
        this.#adopt(openDatabase(Driver, this.path));
        return;
      } catch (error) {
        const waited = performance.now() - began;
        if ((fileFailure(error)?.kind ?? 'lasting') === 'lasting') throw error;
        if (this.#closing || (!patient && waited >= this.#options.sendTimeout)) throw error;
        this.#commits.stalled(error);
        const trouble = this.#commits.trouble;
        if (patient && trouble && !said) {
          said = true;
          this.#options.logger.warn(`${trouble.message} Waiting for it.`);
        }
        // Processes that make the file together must not keep meeting.
        await sleep(Math.min(100, 2 + waited / 10) * (0.5 + Math.random()));
      }
    }
  }

  #adopt(db: Database): void {
    this.#commits.start(new Transactor(db, this.path));
    this.#db = db;
    if (this.path === MEMORY) return;
    let seen: number | undefined;
    this.#bells.share(`${realpathSync(this.path)}-bells`, () => {
      const before = seen;
      try {
        seen = this.sql<number>('SELECT data_version FROM pragma_data_version').pluck().get();
      } catch {
        // The listeners will meet the same failure, and can report it.
        return true;
      }
      return seen !== before;
    });
  }

  #notOpen(): CallError {
    return this.#ended ?? this.#commits.trouble ?? unavailable(this.path, 'is not open yet. Try again in a moment.');
  }
}
