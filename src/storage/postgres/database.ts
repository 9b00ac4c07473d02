import pg from 'pg';
import { CallError } from '../../call/errors.js';
import {
  Blocked,
  drive,
  type Access,
  type Database,
  type Query,
  type QueryProgram,
  type RunLimits,
  type VersionedSchema,
} from '../database.js';
import { isUpToDate, migrate } from '../migrator.js';
import { describeAddress } from './address.js';
import { Deadline } from './deadline.js';
import { DEADLOCK, LOCK_NOT_AVAILABLE, namePostgresFailure, sqlStateOf, type Phase } from './errors.js';
import type { PostgresOptions, PostgresSource } from './pool.js';
import { qualify } from './schema-name.js';
import { SYNC_COMMIT } from './sync-commit.js';

const CONNECT_TIMEOUT_MS = 5000;
const MAX_CONNECTIONS = 6;
const MAX_TRANSACTION_MS = 20_000;
const MAX_DEADLOCKS = 5;
const LOCKED_ROW =
  "Another open transaction holds the call's id or idempotency key in the ledger. Commit or roll back that one.";
const { BOOL, INT2, INT4, FLOAT4, FLOAT8 } = pg.types.builtins;

/** The application may have changed node-postgres's parsers for its pool or the whole process, so each query brings these. */
const PARSERS = new Map<number, (text: string) => unknown>([
  [BOOL, (text): boolean => text === 't'],
  ...[INT2, INT4, FLOAT4, FLOAT8].map((type) => [type, Number] as const),
]);
const types = { getTypeParser: (type: number): ((text: string) => unknown) => PARSERS.get(type) ?? String };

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
      const afterCommit: (() => void)[] = [];
      let client: pg.PoolClient | undefined;
      let phase = 'connecting' as Phase | 'computing';
      try {
        const connection = (client = await this.#connect(deadline));
        phase = 'querying';
        const begun = this.#ask(connection, { sql: beginStatement(access, timeout, limits), parameters: [] });
        // On a connection that pipelines, the first query follows at once, which saves a round trip.
        if (this.#ownsPool) begun.catch(ignore);
        else await deadline.race(begun);
        phase = 'computing';
        const value = await drive(program(), async (query) => {
          phase = 'querying';
          const [, rows] = await deadline.race(Promise.all([begun, this.#ask(connection, query)]));
          if (query.afterCommit) afterCommit.push(query.afterCommit);
          phase = 'computing';
          return rows;
        });
        phase = access === 'read' ? 'querying' : 'committing';
        await deadline.race(Promise.all([begun, connection.query('commit')]));
        this.#release(connection, false);
        for (const callback of afterCommit) callback();
        return value;
      } catch (error) {
        const locked = limits.lockTimeout !== undefined && sqlStateOf(error) === LOCK_NOT_AVAILABLE;
        // Ending the connection rolls back in whatever state it is, and leaves a server that has become a standby.
        const reusable = locked && client && (await deadline.race(client.query('rollback')).catch(ignore));
        if (client) this.#release(client, !reusable);
        if (locked) throw new Blocked(new CallError('unavailable', LOCKED_ROW));
        // If an error of the program itself were taken for an outage, it would hold up its batch for ever.
        if (phase === 'computing') throw error;
        if (sqlStateOf(error) !== DEADLOCK || tries === MAX_DEADLOCKS)
          throw namePostgresFailure(this.name, error, phase);
      } finally {
        deadline.clear();
      }
    }
  }

  /** Runs one statement outside any transaction, in one round trip. It rejects with the driver's own error. */
  async runAlone(query: Query, timeout: number): Promise<void> {
    const deadline = new Deadline(timeout);
    let [client, failed] = [undefined as pg.PoolClient | undefined, true];
    try {
      client = await this.#connect(deadline);
      await deadline.race(this.#ask(client, query));
      failed = false;
    } finally {
      deadline.clear();
      if (client) this.#release(client, failed);
    }
  }

  /** The application's pool is the application's to end. */
  async close(): Promise<void> {
    if (this.#ownsPool) await this.#pool.end();
  }

  async #ask(client: pg.PoolClient, { sql, parameters }: Query): Promise<unknown[]> {
    const text = qualify(sql, this.#options.schema);
    return (await client.query<object>({ text, values: parameters as unknown[], types })).rows;
  }

  async #connect(deadline: Deadline): Promise<pg.PoolClient> {
    const connecting = this.#pool.connect();
    try {
      return (await deadline.race(connecting)).on('error', ignore);
    } catch (error) {
      // A connection that comes after the deadline must go back, or the pool would be one short for good.
      connecting.then((late) => late.release()).catch(ignore);
      throw error;
    }
  }

  #release(client: pg.PoolClient, destroy: boolean): void {
    if (!destroy) client.off('error', ignore);
    // A connection that pipelines would wait for its queries before it ends, and a dead network never answers them.
    else if (this.#ownsPool) (client as unknown as pg.Client).connection.stream.destroy();
    client.release(destroy);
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

/**
 * Every setting is local to the transaction, which is all that a pooler allows. The server ends a statement just before
 * this process gives up on it; otherwise each abandoned query would keep a connection waiting for its lock.
 */
function beginStatement(access: Access, timeout: number, { lockTimeout, tables }: RunLimits): string {
  const parts = [
    'begin isolation level read committed',
    `set local statement_timeout = ${Math.ceil(timeout * 0.9)}`,
    // This frees the locks of a process that vanishes in the middle of a transaction.
    `set local idle_in_transaction_session_timeout = ${MAX_TRANSACTION_MS}`,
    // A queue goes from empty to huge faster than its statistics follow, and the planner would then read all of it.
    'set local enable_seqscan = off; set local enable_bitmapscan = off; set local jit = off',
  ];
  if (access !== 'read') parts.push(access === 'durable' ? SYNC_COMMIT : 'set local synchronous_commit = off');
  // A lock on a whole table is an outage, and is waited for here. After that only a row's lock can time out.
  if (lockTimeout !== undefined && tables) parts.push(`lock table ${tables.join(', ')} in row exclusive mode`);
  if (lockTimeout !== undefined) parts.push(`set local lock_timeout = ${lockTimeout}`);
  return parts.join('; ');
}
