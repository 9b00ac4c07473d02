import pg from 'pg';
import { messageOf } from '../call/error-record.js';
import { CallError } from '../call/errors.js';
import { drive, type Access, type Database } from './database.js';
import { POSTGRES, type Steps } from './sql.js';

const CONNECT_TIMEOUT = 5000;
const QUERY_TIMEOUT = 20_000;
/**
 * A process that vanishes in mid-transaction must not keep its locks, and neither the user's default isolation nor a
 * default of committing without a sync is ours.
 */
const BEGIN = `
  begin isolation level read committed;
  set local idle_in_transaction_session_timeout = ${QUERY_TIMEOUT};
  select set_config('synchronous_commit', 'on', true) where current_setting('synchronous_commit') = 'off'`;
const DEADLOCK = '40P01';
/** The classes of SQLSTATE that pass: connection, rollback, resources, locks, shutdown, system, and a standby. */
const PASSING = /^(08|40|53|55|57|58|25006|25P03)/;

/** A ledger in PostgreSQL. */
export class PostgresDatabase implements Database {
  readonly dialect = POSTGRES;
  private readonly pool: pg.Pool;
  private readonly where: string;

  constructor(address: string) {
    if (!URL.canParse(address) || new URL(address).hash !== '' || new URL(address).pathname.includes('@')) {
      throw new TypeError(
        'The store (CALLBUS_STORE) is not a URL. Percent-encode any "#", "/" or "@" in its password.',
      );
    }
    const { host, pathname } = new URL(address);
    this.where = `The ledger's database at ${host}${pathname}`;
    this.pool = new pg.Pool({
      connectionString: address,
      application_name: 'callbus',
      max: 6,
      keepAlive: true,
      allowExitOnIdle: true,
      connectionTimeoutMillis: CONNECT_TIMEOUT,
      query_timeout: QUERY_TIMEOUT,
    });
    // A connection that breaks says so twice, and the query's rejection is the one that counts.
    this.pool.on('error', () => undefined).on('connect', (client) => client.on('error', () => undefined));
  }

  async open(): Promise<void> {
    try {
      (await this.pool.connect()).release();
    } catch (error) {
      throw this.name(error, false);
    }
  }

  async run<T>(steps: () => Steps<T>, access: Access): Promise<T> {
    for (let tries = 1; ; tries++) {
      let client: pg.PoolClient | undefined;
      let stage = 'asking' as 'asking' | 'computing' | 'committing';
      try {
        const connection = (client = await this.pool.connect());
        if (access !== 'read') await connection.query(BEGIN);
        stage = 'computing';
        const value = await drive(steps(), async ({ sql, parameters }) => {
          stage = 'asking';
          const { rows } = await connection.query<object>(sql, parameters as unknown[]);
          stage = 'computing';
          return rows;
        });
        stage = 'committing';
        if (access !== 'read') await connection.query('commit');
        connection.release();
        return value;
      } catch (error) {
        // Ending the connection rolls back, in whatever state it is.
        client?.release(true);
        // Taken for an outage, what the steps themselves threw would hold up its whole batch for ever.
        if (stage === 'computing') throw error;
        if (stateOf(error) !== DEADLOCK || tries === 5) throw this.name(error, stage === 'committing');
      }
    }
  }

  async close(): Promise<void> {
    await this.pool.end();
  }

  private name(error: unknown, committing: boolean): unknown {
    if (error instanceof CallError) return error;
    const [state, reason] = [stateOf(error), messageOf(error)];
    if (state?.startsWith('28')) return new CallError('unauthenticated', `${this.where} refused the login: ${reason}.`);
    if (state === '42501') return new CallError('forbidden', `${this.where} refused: ${reason}. Grant the privilege.`);
    if (state === '3D000') return new CallError('not_found', `${this.where} does not exist. Create it.`);
    if (state !== undefined && !PASSING.test(state)) return new Error(`${this.where} failed: ${reason}.`);
    return new CallError(committing ? 'outcome_unknown' : 'unavailable', `${this.where} is away: ${reason}.`);
  }
}

function stateOf(error: unknown): string | undefined {
  return error instanceof pg.DatabaseError ? error.code : undefined;
}
