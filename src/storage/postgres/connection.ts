import pg from 'pg';
import type { Access, Query, RunLimits } from '../database.js';
import { qualify } from './schema-name.js';
import { SYNC_COMMIT } from './sync-commit.js';

export const MAX_TRANSACTION_MS = 20_000;
/** A plan suits the size that its tables had when it was made, so a prepared statement keeps one no longer than this. */
const PLAN_LIFE_MS = 1000;
/** An idle connection keeps its plans until it has run this many statements, so that renewing them costs it next to nothing. */
const MIN_PLAN_USES = 30;
const { BOOL, INT2, INT4, FLOAT4, FLOAT8 } = pg.types.builtins;

/** The application may have changed node-postgres's parsers for its pool or the whole process, so each query brings these. */
const PARSERS = new Map<number, (text: string) => unknown>([
  [BOOL, (text): boolean => text === 't'],
  ...[INT2, INT4, FLOAT4, FLOAT8].map((type) => [type, Number] as const),
]);
const types = { getTypeParser: (type: number): ((text: string) => unknown) => PARSERS.get(type) ?? String };

/** What every transaction runs under. */
const SETTINGS = Object.entries({
  // This frees the locks of a process that vanishes in the middle of a transaction.
  idle_in_transaction_session_timeout: MAX_TRANSACTION_MS,
  // A queue goes from empty to huge faster than its statistics follow, and the planner would then read all of it.
  enable_seqscan: 'off',
  enable_bitmapscan: 'off',
  jit: 'off',
});
const LOCAL_SETTINGS = SETTINGS.map(([name, value]) => `set local ${name} = ${value}`).join('; ');
const SESSION_SETTINGS = SETTINGS.map(([name, value]) => `set_config('${name}', '${value}', false)`).join(', ');

/**
 * One pooled connection. On the application's pool and behind a pooler, others use the same session, so nothing may
 * outlast a transaction. Only an `exclusive` session keeps its settings and its prepared statements.
 */
export class PostgresConnection {
  readonly client: pg.PoolClient;
  /** It takes a query before the last is answered. */
  readonly pipelines: boolean;
  exclusive = false;
  readonly #schema: string | undefined;
  readonly #prepared = new Map<string, { readonly name: string; readonly text: string }>();
  /** By `performance.now()`. */
  #plannedAt = performance.now();
  #planUses = 0;

  constructor(client: pg.PoolClient, pipelines: boolean, schema: string | undefined) {
    this.client = client;
    this.pipelines = pipelines;
    this.#schema = schema;
  }

  /** Takes the session for itself, unless a pooler is between. A pooler makes up the process id that it gives at login. */
  async claimSession(): Promise<void> {
    const { processID } = this.client as unknown as { processID: number | null };
    const sql = `select ${SESSION_SETTINGS} where pg_backend_pid() = $1`;
    this.exclusive = (await this.ask({ sql, parameters: [processID] })).length > 0;
  }

  async ask({ sql, parameters, prepare }: Query): Promise<unknown[]> {
    const statement = prepare && this.exclusive ? this.#prepare(sql) : { text: qualify(sql, this.#schema) };
    this.#cork();
    return (await this.client.query<object>({ ...statement, values: parameters as unknown[], types })).rows;
  }

  /**
   * The server ends a statement just before this process gives up on it; otherwise each abandoned query would keep a
   * connection waiting for its lock.
   */
  begin(access: Access, timeout: number, { lockTimeout, tables }: RunLimits): Promise<unknown> {
    const parts = ['begin isolation level read committed', `set local statement_timeout = ${Math.ceil(timeout * 0.9)}`];
    if (!this.exclusive) parts.push(LOCAL_SETTINGS);
    else if (performance.now() - this.#plannedAt > PLAN_LIFE_MS && this.#planUses >= MIN_PLAN_USES) {
      this.#planUses = 0;
      this.#plannedAt = performance.now();
      parts.push('discard plans');
    }
    if (access !== 'read') parts.push(access === 'durable' ? SYNC_COMMIT : 'set local synchronous_commit = off');
    // A lock on a whole table is an outage, and is waited for here. After that only a row's lock can time out.
    if (lockTimeout !== undefined && tables) parts.push(`lock table ${tables.join(', ')} in row exclusive mode`);
    if (lockTimeout !== undefined) parts.push(`set local lock_timeout = ${lockTimeout}`);
    this.#cork();
    return this.client.query({ text: qualify(parts.join('; '), this.#schema), types });
  }

  /** An orderly end of a connection that pipelines waits for its queries, and a dead network never answers them. */
  hangUp(): void {
    if (this.pipelines) this.#socket.destroy();
  }

  get #socket(): pg.Client['connection']['stream'] {
    return (this.client as unknown as pg.Client).connection.stream;
  }

  #prepare(sql: string): { readonly name: string; readonly text: string } {
    this.#planUses++;
    let statement = this.#prepared.get(sql);
    if (!statement) {
      statement = { name: `callbus${this.#prepared.size}`, text: qualify(sql, this.#schema) };
      this.#prepared.set(sql, statement);
    }
    return statement;
  }

  /** Queries that follow each other with no wait leave in one packet. */
  #cork(): void {
    if (!this.pipelines || this.#socket.writableCorked > 0) return;
    this.#socket.cork();
    process.nextTick(() => this.#socket.uncork());
  }
}
