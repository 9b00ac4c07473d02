import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../call/error-record.js';
import { CallError } from '../../../call/errors.js';
import { isOutage, type Access, type QueryProgram } from '../../../storage/database.js';
import { LEASE_MS } from '../../../storage/leases.js';
import { PostgresDatabase } from '../../../storage/postgres/database.js';
import { settlesWithin } from '../../../util/timers.js';
import type { TransportOptions } from '../../transport.js';
import { QUEUE_SCHEMA } from './schema.js';

const REOPEN_MS = 500;

/** The queues' connection to their database: it opens it, runs programs on it, and knows whether it is healthy. */
export class QueueConnection {
  readonly database: PostgresDatabase;
  /** Aborted once nothing should wait for the database any more. */
  readonly closing: AbortSignal;
  /** Settles when `open` does. */
  opening: Promise<void> | undefined;
  readonly #options: TransportOptions;
  readonly #closing = new AbortController();
  #open = false;
  #trouble: CallError | undefined;
  /** When the last write before the present trouble got through, in epoch milliseconds. */
  #wroteAt = 0;
  #probing = false;

  constructor(options: TransportOptions) {
    this.database = new PostgresDatabase(options.broker, 'broker', options);
    this.closing = this.#closing.signal;
    this.#options = options;
    this.#trouble = new CallError('unavailable', `${this.database.name} is not open yet.`);
  }

  /** Connects and migrates. A patient one waits for a database that is away, and says so. */
  open(patient: boolean): Promise<void> {
    return (this.opening ??= this.#connect(patient));
  }

  /** Runs a program as one transaction. It waits a while for a database that is being opened. */
  async run<T>(program: () => QueryProgram<T>, access: Access, timeout?: number): Promise<T> {
    if (!this.#open && this.opening) await settlesWithin(this.opening, timeout ?? this.#options.sendTimeout);
    if (!this.#open) throw this.closing.aborted ? this.closedError() : (this.#trouble as CallError);
    try {
      const value = await this.database.run(program, access, { timeout });
      if (access !== 'read') this.#noteWrite();
      return value;
    } catch (error) {
      if (error instanceof CallError) this.#noteTrouble(error);
      throw error;
    }
  }

  /** The rows of one query. */
  read<Row>(sql: string, parameters: readonly unknown[]): Promise<Row[]> {
    return this.run(function* () {
      return (yield { sql, parameters }) as Row[];
    }, 'read');
  }

  trouble(): CallError | undefined {
    // While no calls flow, nothing else would notice that the database is back.
    if (this.#trouble && this.#open && !this.#probing) void this.#probe();
    return this.#trouble;
  }

  nameFailure(error: unknown): CallError {
    return error instanceof CallError ? error : new CallError('unavailable', messageOf(error), { cause: error });
  }

  closedError(): CallError {
    return new CallError('unavailable', `${this.database.name} is no longer in use: the bus is closed.`);
  }

  stopWaiting(): void {
    this.#closing.abort();
  }

  close(): Promise<void> {
    this.#open = false;
    return this.database.close();
  }

  async #connect(patient: boolean): Promise<void> {
    while (!this.#open) {
      if (this.closing.aborted) throw this.closedError();
      try {
        await this.database.open();
        await this.database.upgrade(QUEUE_SCHEMA);
        this.#open = true;
      } catch (error) {
        if (!patient || !isOutage(error)) throw (this.#trouble = this.nameFailure(error));
        this.#noteTrouble(error);
        await sleep(REOPEN_MS, undefined, { signal: this.closing }).catch(() => undefined);
      }
    }
    this.#trouble = undefined;
    await this.#probe();
  }

  /** A standby answers every read, so only a write shows whether calls can be stored. */
  async #probe(): Promise<void> {
    this.#probing = true;
    await this.run(function* () {
      yield { sql: 'delete from callbus_leases where id = 0', parameters: [] };
    }, 'write').catch(() => undefined);
    this.#probing = false;
  }

  #noteWrite(): void {
    if (this.#trouble) {
      const { logger, onReconnect, onConsumersBack } = this.#options;
      logger.info({ event: 'database_back' }, `${this.database.name} is back.`);
      onReconnect?.();
      // Only an outage that outlasts a lease makes a healthy worker's calls look as if it had crashed.
      if (Date.now() - this.#wroteAt >= LEASE_MS) onConsumersBack?.(this.#wroteAt);
    }
    this.#trouble = undefined;
    this.#wroteAt = Date.now();
  }

  #noteTrouble(error: CallError): void {
    if (this.closing.aborted) return;
    if (error.message !== this.#trouble?.message)
      this.#options.logger.warn({ event: 'waiting_for_broker' }, `${error.message} Waiting for it.`);
    this.#trouble = error;
  }
}
