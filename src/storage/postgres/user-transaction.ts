import type { PgClient } from './pool.js';

/** The part of a Kysely transaction by which callbus knows one. */
export interface KyselyTransaction {
  readonly isTransaction: boolean;
  withoutPlugins(): unknown;
}

/** A user's open PostgreSQL transaction. */
export type Transaction = PgClient | KyselyTransaction;

/** @internal The SQLSTATE of a savepoint outside a transaction. */
export const NO_TRANSACTION = '25P01';
