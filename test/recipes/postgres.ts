import { implement, resource, type Resource, type Service } from 'callbus';
import type { Pool, PoolClient } from 'pg';
import { Bank, Overdrawn } from './bank.js';

export function transactionOn(pool: Pool): Resource<PoolClient> {
  // A lost connection fails the next query. Unheard, its event would end the process.
  const ignore = (): void => undefined;
  const release = (client: PoolClient, destroy: boolean): void => client.off('error', ignore).release(destroy);
  return resource({
    async open() {
      const client = (await pool.connect()).on('error', ignore);
      await client.query('begin').catch((error: unknown) => {
        release(client, true);
        throw error;
      });
      return client;
    },
    async close(client) {
      // After an error that the method caught, PostgreSQL answers a commit with a rollback.
      const { command } = await client.query('commit');
      if (command !== 'COMMIT') throw new Error('A statement failed, so the transaction was rolled back.');
      release(client, false);
    },
    async abort(client, _error, { running }) {
      // A method that still runs could write after a rollback, so its connection is destroyed instead.
      const rolledBack = !running && (await client.query('rollback').catch(() => false));
      release(client, !rolledBack);
    },
  });
}

export function bankOn(pool: Pool): Service {
  const transaction = transactionOn(pool);
  return implement(Bank, async (scope) => {
    const db = await scope.use(transaction);
    const one = async (sql: string, ...values: unknown[]): Promise<bigint> => {
      const [row] = (await db.query<{ cents: string }>(sql, values)).rows;
      if (!row) throw new Error('There is no such account.');
      return BigInt(row.cents);
    };
    const add = 'update accounts set cents = cents + $2 where id = $1 returning cents';
    return {
      balance: (account) => one('select cents from accounts where id = $1', account),
      async transfer(from, to, cents) {
        // A call can come twice. Its id, stored in the same transaction, makes it count once.
        const first = await db.query('insert into transfers values ($1) on conflict do nothing', [scope.call.id]);
        if (first.rowCount === 0) return;
        await one(add, to, cents);
        if ((await one(add, from, -cents)) < 0n) throw new Overdrawn({ account: from });
      },
    };
  });
}
