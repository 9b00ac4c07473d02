import { setTimeout as sleep } from 'node:timers/promises';
import { CallError } from '../call/errors.js';
import { Batcher } from '../storage/batcher.js';
import { isOutage, type Access, type Database, type QueryProgram, type RunLimits } from '../storage/database.js';
import type { Health, SharedDatabase, TransportOptions } from '../transport/transport.js';
import { lockMark } from './marks.js';
import { POSTGRES, SQLITE, type QueryContext } from './sql/dialect.js';
import { LEDGER_SCHEMAS, readLedgerId } from './sql/schema.js';

const REOPEN_MS = 500;
const BATCHED_TABLES = ['callbus_calls', 'callbus_errands'];

export type LedgerOptions = Pick<TransportOptions, 'namespace' | 'schema' | 'sendTimeout' | 'logger' | 'now'>;

/** The interfaces that have calls in the ledger's queue. Without them, a pause or a schedule has changed. */
export interface LocalNews {
  readonly queued?: readonly string[];
}

/** The ledger's connection to its database: it opens it, runs programs on it, and knows whether it is healthy. */
export class LedgerSession {
  readonly context: QueryContext;
  readonly options: LedgerOptions;
  /** Aborted once nothing should wait for the database any more. */
  readonly closing: AbortSignal;
  /** The queues, if they are in the same database. */
  readonly queues: SharedDatabase | undefined;
  /** The queues are in the same SQLite file. */
  readonly isEmbedded: boolean;
  /** Told what this process has just changed, so that its own workers need not wait for their next poll. */
  readonly listeners = new Set<(news: LocalNews) => void>();
  readonly #database: Database;
  readonly #closing = new AbortController();
  #id: string | undefined;
  #trouble: string | undefined = 'The ledger is not open yet.';
  #probing = false;

  constructor(database: Database, queues: SharedDatabase | undefined, options: LedgerOptions) {
    this.context = {
      dialect: database.dialect === 'sqlite' ? SQLITE : POSTGRES,
      namespace: options.namespace,
      onQueued: (interfaces): void => this.announce({ queued: interfaces }),
    };
    this.options = options;
    this.closing = this.#closing.signal;
    this.queues = queues;
    this.isEmbedded = queues !== undefined && database.dialect === 'sqlite';
    this.#database = database;
  }

  get id(): string {
    if (this.#id === undefined) throw new CallError('unavailable', this.#trouble ?? '');
    return this.#id;
  }

  /** Connects and migrates. A patient one waits for a database that is away, and says so. */
  async open(patient: boolean): Promise<void> {
    while (this.#id === undefined) {
      try {
        await this.#database.open(patient);
        for (const tables of LEDGER_SCHEMAS) await this.#database.upgrade(tables);
        this.#id = await this.run(readLedgerId, 'read');
        if (this.#id === undefined)
          throw new CallError('conflict', 'The ledger has no row in callbus_ledger. Restore it.');
        this.#trouble = undefined;
        // A standby answers every read, so only a write shows whether calls can be recorded.
        if (this.#database.dialect === 'postgres') await this.#probe();
      } catch (error) {
        if (!patient || !isOutage(error) || this.closing.aborted) throw error;
        this.#noteTrouble(error.message);
        await sleep(REOPEN_MS);
      }
    }
  }

  /**
   * A plain `write` skips the sync only in the embedded store's own file. A power cut then also loses the
   * acknowledgement that followed it, so the call is delivered again and the write is made again.
   */
  async run<T>(program: (context: QueryContext) => QueryProgram<T>, access: Access, limits?: RunLimits): Promise<T> {
    const needed = access === 'write' && !this.isEmbedded ? 'durable' : access;
    try {
      const value = await this.#database.run(() => program(this.context), needed, {
        ...limits,
        tables: BATCHED_TABLES,
      });
      if (access === 'read' || this.#trouble === undefined) return value;
      if (this.#id !== undefined) this.options.logger.info({ event: 'ledger_back' }, 'The ledger is back.');
      this.#trouble = undefined;
      return value;
    } catch (error) {
      if (isOutage(error) && this.#id !== undefined && !this.closing.aborted) this.#noteTrouble(error.message);
      throw error;
    }
  }

  /** A batcher whose batches are each one run of this program. */
  batcher<Item, Answer>(
    program: (context: QueryContext, items: Item[]) => QueryProgram<Answer[]>,
    access: Access,
  ): Batcher<Item, Answer> {
    const write = (items: Item[], limits: RunLimits): Promise<Answer[]> =>
      this.run((context) => program(context, items), access, limits);
    return new Batcher({ write, closing: this.closing });
  }

  health(): Health {
    if (this.#trouble === undefined) return { ok: true };
    // While no calls flow, nothing else would notice that the database is back.
    if (this.#id !== undefined && !this.#probing && !this.closing.aborted) void this.#probe();
    return { ok: false, reason: this.#trouble };
  }

  announce(news: LocalNews): void {
    for (const listener of this.listeners) listener(news);
  }

  stopWaiting(): void {
    this.#closing.abort();
  }

  /** A database that holds the queues too is the transport's to close. */
  async close(): Promise<void> {
    if (!this.queues) await this.#database.close();
  }

  async #probe(): Promise<void> {
    this.#probing = true;
    await this.run((context) => lockMark(context, 'probe', 0), 'write').catch(() => undefined);
    this.#probing = false;
  }

  #noteTrouble(reason: string): void {
    if (reason !== this.#trouble)
      this.options.logger.warn({ event: 'waiting_for_ledger' }, `${reason} Waiting for it.`);
    this.#trouble = reason;
  }
}
