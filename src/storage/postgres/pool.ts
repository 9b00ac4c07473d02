/** The part of a `pg` client that callbus uses. */
export interface PgClient {
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[]; command?: string }>;
}

/** The part of a `pg` pool's client that callbus uses. */
export interface PgPoolClient extends PgClient {
  release(destroy?: boolean): void;
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
}

/** The part of a `pg` pool that callbus uses. The second signature is there so that the client's type is inferred. */
export interface PgPool<Client extends PgPoolClient> {
  connect(): Promise<Client>;
  connect(callback: never): void;
}

/** A database, as a connection string or as the application's own pool. */
export type PostgresSource = string | PgPool<PgPoolClient>;

/** Where the tables are, and who makes them. */
export interface PostgresOptions {
  /** The schema that the tables are in. Without one, the connection's `search_path` decides. */
  readonly schema?: string | undefined;
  /** False if this process may not create or change tables. */
  readonly migrate?: boolean | undefined;
}

/** What node-postgres reads: a URL, or a socket's folder and a database. A path with an extension is meant as a file. */
const POSTGRES_ADDRESS = /^(postgres(ql)?:|pg:|socket:|\/(?!.*\.(db|sqlite3?)$))/i;

/** @internal */
export function isPostgres(source: PostgresSource): boolean {
  return typeof source !== 'string' || POSTGRES_ADDRESS.test(source);
}
