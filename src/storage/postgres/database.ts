import pg from 'pg';
import { CallError } from '../../call/errors.js';
import {
  Blocked,
  type Access,
  type Database,
  type Query,
  type QueryProgram,
  type RunLimits,
  type VersionedSchema,
} from '../database.js';
import { isUpToDate, migrate } from '../migrator.js';
import { describeAddress } from './address.js';
import { MAX_TRANSACTION_MS, PostgresConnection } from './connection.js';
import { Deadline } from './deadline.js';
import { DEADLOCK, LOCK_NOT_AVAILABLE, namePostgresFailure, sqlStateOf, STALE_STATEMENT } from './errors.js';
import type { PostgresOptions, PostgresSource } from './pool.js';
import { PostgresTransaction } from './transaction.js';

const CONNECT_TIMEOUT_MS = 5000;
const MAX_CONNECTIONS = 6;
/** Each try that meets a stale prepared statement ends its connection, so the last has a new one. */
const MAX_TRIES = MAX_CONNECTIONS + 1;
const LOCKED_ROW =
  "Another open transaction holds the call's id or idempotency key in the ledger. Commit or roll back that one.";

/** A connection that breaks also rejects its query. Its error event would end the process if nobody listened. */
const ignore = (): undefined => undefined;

const NAMES = {
  broker: { setting: 'The broker (CALLBUS_BROKER)', database: 'The database' },
  store: { setting: 'The store (CALLBUS_STORE)', database: "The ledger's database" },
};

/** A pool of connections to PostgreSQL: its own, or the application's. */
export class PostgresDatabase implements Database {
  readonly dialect = 'postgres';
  /** How errors begin that are about it. */
  readonly name: string;
  /** What a connection outside the pool is made with. */
  readonly clientConfig: pg.ClientConfig;
  readonly #pool: pg.Pool;
  readonly #ownsPool: boolean;
  readonly #options: PostgresOptions;
  readonly #connections = new WeakMap<pg.PoolClient, PostgresConnection>();

  constructor(source: PostgresSource, role: keyof typeof NAMES, options: PostgresOptions) {
    const { setting, database } = NAMES[role];
    this.#options = options;
    this.#ownsPool = typeof source === 'string';
    if (typeof source === 'string') {
      this.name = `${database} at ${describeAddress(source, setting)}`;
      this.clientConfig = clientConfigOf(source);
      const config = { ...this.clientConfig, max: MAX_CONNECTIONS, allowExitOnIdle: true, pipeline: true };
      this.#pool = new pg.Pool(config).on('error', ignore).on('connect', (client) => client.on('error', ignore));
    } else {
      this.name = `${database} of the application's pool`;
      this.#pool = source as unknown as pg.Pool;
      this.clientConfig = this.#pool.options;
    }
  }

  async open(): Promise<void> {
    const deadline = new Deadline(CONNECT_TIMEOUT_MS);
    try {
      this.#release(await this.#connect(deadline), false);
    } catch (error) {
      throw namePostgresFailure(this.name, error, 'connecting');
    } finally {
      deadline.clear();
    }
  }

  async upgrade(tables: VersionedSchema): Promise<void> {
    if (await this.run(() => isUpToDate(tables, this.dialect), 'read')) return;
    const { schema, migrate: allowed = true } = this.#options;
    const remedy = 'Run "callbus migrate" with an account that may create tables.';
    if (!allowed) throw new CallError('not_found', `${this.name} lacks tables that callbus needs. ${remedy}`);
    try {
      await this.run(() => migrate(tables, this.dialect, schema), 'durable');
    } catch (error) {
      if (!(error instanceof CallError) || error.code !== 'forbidden') throw error;
      throw new CallError('forbidden', `${error.message} Or: ${remedy}`);
    }
  }

  async run<T>(program: () => QueryProgram<T>, access: Access, limits: RunLimits = {}): Promise<T> {
    const timeout = Math.min(limits.timeout ?? Infinity, MAX_TRANSACTION_MS);
    for (let tries = 1; ; tries++) {
      const deadline = new Deadline(timeout);
      let connection: PostgresConnection | undefined, transaction: PostgresTransaction | undefined;
      try {
        connection = await this.#connect(deadline);
        transaction = new PostgresTransaction(connection, deadline);
        const value = await transaction.run(program, access, timeout, limits);
        this.#release(connection, false);
        transaction.announce();
        return value;
      } catch (error) {
        const [state, phase] = [sqlStateOf(error), transaction?.phase ?? 'connecting'];
        const locked = limits.lockTimeout !== undefined && state === LOCK_NOT_AVAILABLE;
        // Ending the connection rolls back in whatever state it is, and leaves a server that has become a standby.
        if (connection) this.#release(connection, !(locked && (await transaction?.rollBack())));
        if (locked) throw new Blocked(new CallError('unavailable', LOCKED_ROW));
        // If an error of the program itself were taken for an outage, it would hold up its batch for ever.
        if (phase === 'computing') throw error;
        if ((state !== DEADLOCK && state !== STALE_STATEMENT) || tries === MAX_TRIES)
          throw namePostgresFailure(this.name, error, phase);
      } finally {
        deadline.clear();
      }
    }
  }

  /** Runs one statement outside any transaction, in one round trip. It rejects with the driver's own error. */
  async runAlone(query: Query, timeout: number): Promise<void> {
    const deadline = new Deadline(timeout);
    let [connection, failed] = [undefined as PostgresConnection | undefined, true];
    try {
      connection = await this.#connect(deadline);
      await deadline.race(connection.ask(query));
      failed = false;
    } finally {
      deadline.clear();
      if (connection) this.#release(connection, failed);
    }
  }

  /** The application's pool is the application's to end. */
  async close(): Promise<void> {
    if (this.#ownsPool) await this.#pool.end();
  }

  async #connect(deadline: Deadline): Promise<PostgresConnection> {
    const connecting = this.#pool.connect();
    const client = await deadline.race(connecting).catch((error: unknown) => {
      // A connection that comes after the deadline must go back, or the pool would be one short for good.
      connecting.then((late) => late.release()).catch(ignore);
      throw error;
    });
    client.on('error', ignore);
    const known = this.#connections.get(client);
    if (known) return known;
    const connection = new PostgresConnection(client, this.#ownsPool, this.#options.schema);
    try {
      if (this.#ownsPool) await deadline.race(connection.claimSession());
    } catch (error) {
      this.#release(connection, true);
      throw error;
    }
    this.#connections.set(client, connection);
    return connection;
  }

  #release(connection: PostgresConnection, destroy: boolean): void {
    if (destroy) connection.hangUp();
    else connection.client.off('error', ignore);
    connection.client.release(destroy);
  }
}

export function clientConfigOf(connectionString: string): pg.ClientConfig {
  return {
    connectionString,
    application_name: 'callbus',
    keepAlive: true,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
  };
}
