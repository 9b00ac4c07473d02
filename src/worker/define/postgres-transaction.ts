import { CallError } from '../../call/errors.js';
import type { PgClient, PgPool, PgPoolClient } from '../../storage/postgres/pool.js';
import { SYNC_COMMIT } from '../../storage/postgres/sync-commit.js';
import { NO_TRANSACTION } from '../../storage/postgres/user-transaction.js';
import type { Resource } from './resource.js';
import { permanent } from './retry.js';

/** @internal A resource with this key records the call's success in its own commit. A scope gives the means under it. */
export const COMMITS = Symbol('commits');

/** @internal */
export interface LedgerCommit {
  checkDatabase(client: PgClient): Promise<void>;
  /** Records the success and commits. It throws, having committed nothing, if the call was cancelled or taken over. */
  commit(client: PgClient): Promise<unknown>;
}

/** @internal */
export interface CommittingScope {
  /** Absent without a ledger. */
  readonly [COMMITS]: LedgerCommit | undefined;
}

/** A broken connection also fails its next query. Its error event would end the process if nobody listened. */
const ignore = (): undefined => undefined;

/**
 * The savepoint fails outside a transaction, where a success would be recorded without the service's writes. The
 * timeout frees the call's row if this process vanishes while it has that locked.
 */
const BEFORE_COMMIT = 'savepoint callbus; release callbus; set local idle_in_transaction_session_timeout = 20000';

/**
 * A PostgreSQL transaction for each attempt, which records the call's success as part of its commit. Its writes, and the
 * attempt's `scope.send` calls, thus happen exactly once through any crash. The ledger must be in the same database.
 */
export function postgresTransaction<Client extends PgPoolClient>(pool: PgPool<Client>): Resource<Client> {
  const commits = new WeakMap<Client, LedgerCommit>();
  const release = (client: Client, destroy: boolean): void => {
    if (!destroy) client.off('error', ignore);
    client.release(destroy);
  };
  const transaction: Resource<Client> = {
    async open(_call, scope) {
      if (!(COMMITS in scope)) throw new TypeError('postgresTransaction: open it with scope.use().');
      const ledger = (scope as CommittingScope)[COMMITS];
      if (!ledger) {
        throw new CallError('needs_store', 'postgresTransaction needs the ledger. Set CALLBUS_STORE to its database.');
      }
      const client = await pool.connect();
      client.on('error', ignore);
      try {
        await ledger.checkDatabase(client);
        await client.query('begin');
      } catch (error) {
        release(client, true);
        throw error;
      }
      commits.set(client, ledger);
      return client;
    },
    async close(client) {
      await prepareCommit(client);
      await commits.get(client)?.commit(client);
      release(client, false);
    },
    async abort(client, _error, { running }) {
      // A method that still runs could write after a rollback, outside any transaction.
      const rolledBack =
        !running &&
        (await client.query('rollback').then(
          () => true,
          () => false,
        ));
      release(client, !rolledBack);
    },
  };
  return Object.assign(transaction, { [COMMITS]: true });
}

async function prepareCommit(client: PgClient): Promise<void> {
  try {
    await client.query(`${BEFORE_COMMIT}; ${SYNC_COMMIT}`);
  } catch (error) {
    if ((error as { code?: unknown }).code !== NO_TRANSACTION) throw error;
    // The service may have committed its writes, and a retry would commit them again.
    throw permanent(new Error('the service ended the transaction itself. Leave COMMIT and ROLLBACK to callbus.'));
  }
}
