import pg from 'pg';
import { formatDuration } from '../../call/duration.js';
import { CallError } from '../../call/errors.js';
import { Blocked, drive, type Access, type Database, type QueryProgram, type RunLimits } from '../database.js';
import { describeAddress } from './address.js';
import { DEADLOCK, LOCK_NOT_AVAILABLE, namePostgresFailure, sqlStateOf, type Phase } from './errors.js';
import { SYNC_COMMIT } from './sync-commit.js';

const CONNECT_TIMEOUT_MS = 5000;
const MAX_TRANSACTION_MS = 20_000;
const MAX_DEADLOCKS = 5;
const LOCKED_ROW =
  "Another open transaction holds the call's id or idempotency key in the ledger. Commit or roll back that one.";
const { BOOL, INT2, INT4, FLOAT4, FLOAT8 } = pg.types.builtins;

/** The application may have changed node-postgres's parsers for the whole process, so this pool has its own. */
const PARSERS = new Map<number, (text: string) => unknown>([
  [BOOL, (text): boolean => text === 't'],
  ...[INT2, INT4, FLOAT4, FLOAT8].map((type) => [type, Number] as const),
]);

/** A pool of connections to PostgreSQL. */
export class PostgresDatabase implements Database {
  readonly dialect = 'postgres';
  readonly #pool: pg.Pool;
  readonly #name: string;

  readonly #batchedTables: string;

  /** `batchedTables` are those that transactions with a `lockTimeout` write to. */
  constructor(address: string, batchedTables: readonly string[]) {
    this.#batchedTables = batchedTables.join(', ');
    this.#name = `The ledger's database at ${describeAddress(address)}`;
    this.#pool = new pg.Pool({
      connectionString: address,
      application_name: 'callbus',
      max: 6,
      keepAlive: true,
      allowExitOnIdle: true,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      types: { getTypeParser: (type: number) => PARSERS.get(type) ?? String },
    });
    // A connection that breaks also rejects its query. Its error event would end the process if nobody listened.
    this.#pool.on('error', () => undefined).on('connect', (client) => client.on('error', () => undefined));
  }

  async open(): Promise<void> {
    try {
      (await this.#pool.connect()).release();
    } catch (error) {
      throw namePostgresFailure(this.#name, error, 'connecting');
    }
  }

  async run<T>(program: () => QueryProgram<T>, access: Access, limits: RunLimits = {}): Promise<T> {
    const timeout = Math.min(limits.timeout ?? Infinity, MAX_TRANSACTION_MS);
    for (let tries = 1; ; tries++) {
      const deadline = new Deadline(timeout);
      let client: pg.PoolClient | undefined;
      let phase = 'connecting' as Phase | 'computing';
      try {
        const connection = (client = await this.#connect(deadline));
        const ask = async (sql: string, parameters?: readonly unknown[]): Promise<unknown[]> => {
          phase = 'querying';
          const { rows } = await deadline.race(connection.query<object>(sql, parameters as unknown[]));
          phase = 'computing';
          return rows;
        };
        await ask(beginStatement(access, timeout, limits.lockTimeout, this.#batchedTables));
        const value = await drive(program(), ({ sql, parameters }) => ask(sql, parameters));
        phase = access === 'read' ? 'querying' : 'committing';
        await deadline.race(connection.query('commit'));
        connection.release();
        return value;
      } catch (error) {
        const locked = limits.lockTimeout !== undefined && sqlStateOf(error) === LOCK_NOT_AVAILABLE;
        // Ending the connection rolls back in whatever state it is, and leaves a server that has become a standby.
        const reusable = locked && client && (await deadline.race(client.query('rollback')).catch(() => undefined));
        client?.release(!reusable);
        if (locked) throw new Blocked(new CallError('unavailable', LOCKED_ROW));
        // If an error of the program itself were taken for an outage, it would hold up its batch for ever.
        if (phase === 'computing') throw error;
        if (sqlStateOf(error) !== DEADLOCK || tries === MAX_DEADLOCKS)
          throw namePostgresFailure(this.#name, error, phase);
      } finally {
        deadline.clear();
      }
    }
  }

  async close(): Promise<void> {
    await this.#pool.end();
  }

  async #connect(deadline: Deadline): Promise<pg.PoolClient> {
    const connecting = this.#pool.connect();
    try {
      return await deadline.race(connecting);
    } catch (error) {
      // A connection that comes after the deadline must go back, or the pool would be one short for good.
      connecting.then((late) => late.release()).catch(() => undefined);
      throw error;
    }
  }
}

/** Ends the waits of one transaction, since a network that silently drops packets never fails a query by itself. */
class Deadline {
  readonly #passed: Promise<never>;
  #timer: NodeJS.Timeout | undefined;

  constructor(ms: number) {
    this.#passed = new Promise((_resolve, reject) => {
      this.#timer = setTimeout(() => reject(new Error(`no answer in ${formatDuration(Math.round(ms))}`)), ms);
    });
    this.#passed.catch(() => undefined);
  }

  race<T>(answer: Promise<T>): Promise<T> {
    return Promise.race([answer, this.#passed]);
  }

  clear(): void {
    clearTimeout(this.#timer);
  }
}

/**
 * Every setting is local to the transaction, which is all that a pooler allows. The server ends a statement just before
 * this process gives up on it; otherwise each abandoned query would keep a connection waiting for its lock.
 */
function beginStatement(access: Access, timeout: number, lockTimeout: number | undefined, tables: string): string {
  const parts = [
    'begin isolation level read committed',
    `set local statement_timeout = ${Math.ceil(timeout * 0.9)}`,
    // This frees the locks of a process that vanishes in the middle of a transaction.
    `set local idle_in_transaction_session_timeout = ${MAX_TRANSACTION_MS}`,
  ];
  if (access !== 'read') parts.push(SYNC_COMMIT);
  // A lock on a whole table is an outage, and is waited for here. After that only a row's lock can time out.
  if (lockTimeout !== undefined) {
    parts.push(`lock table ${tables} in row exclusive mode`, `set local lock_timeout = ${lockTimeout}`);
  }
  return parts.join('; ');
}
