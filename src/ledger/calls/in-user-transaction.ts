import { CompiledQuery, type Kysely } from 'kysely';
import type pg from 'pg';
import { CallError } from '../../call/errors.js';
import { admitForDispatch, type Admission } from './admission.js';
import type { Change, Verdict } from './command.js';
import { applyChanges } from './apply.js';
import { drive } from '../../storage/database.js';
import type { Entry } from '../entry.js';
import { noteErrand, type Errand, type Work } from '../outbox/entries.js';
import type { Ledger } from '../ledger.js';
import { identify } from '../sql/schema.js';
import type { Query, Steps } from '../sql/dialect.js';
import type { PgClient, Transaction } from '../../storage/postgres/user-transaction.js';

/** Connections that are known to reach a ledger's database, and which ledger that is. */
const checked = new WeakMap<object, string>();

/** Records a call in the user's transaction. Its errand is due at once, and seen only if that commits. */
export async function recordInside(transaction: Transaction, ledger: Ledger, entry: Entry): Promise<Admission> {
  const execute = executorOf(transaction);
  await checkDatabase(transaction, ledger);
  try {
    await execute({ sql: 'savepoint callbus', parameters: [] });
  } catch (error) {
    if ((error as { code?: unknown }).code !== '25P01') throw error;
    throw new CallError(
      'invalid_descriptor',
      '"transaction" is a client that is in no transaction. Run BEGIN on it first.',
    );
  }
  await execute({ sql: 'release savepoint callbus', parameters: [] });
  function* steps(): Steps<Admission> {
    const work: Work = { ids: [], keys: [] };
    const [admission] = yield* admitForDispatch(ledger.site, [entry], ledger.options.now(), work, 1);
    yield* noteErrand(ledger.site, work, 0);
    return admission as Admission;
  }
  return drive(steps(), execute);
}

/** Applies a change in the user's transaction. The errand is for the caller to dispatch after the commit. */
export function changeInside(client: PgClient, ledger: Ledger, change: Change): Promise<[Verdict, Errand | undefined]> {
  function* steps(): Steps<[Verdict, Errand | undefined]> {
    const work: Work = { ids: [], keys: [] };
    const [verdict] = yield* applyChanges(ledger.site, [change], ledger.options.now(), work);
    return [verdict as Verdict, yield* noteErrand(ledger.site, work, ledger.errandTime)];
  }
  return drive(steps(), executorOf(client));
}

export async function checkDatabase(transaction: Transaction, ledger: Ledger): Promise<void> {
  if (checked.get(transaction) === ledger.id) return;
  const found =
    ledger.site.dialect.name === 'postgres' && (await drive(identify(ledger.site), executorOf(transaction)));
  if (!found || found.id !== ledger.id) {
    const remedy = 'Set CALLBUS_STORE to the PostgreSQL database that the transaction is in.';
    throw new CallError('needs_store', `The ledger is not in this transaction's database. ${remedy}`);
  }
  checked.set(transaction, ledger.id);
}

/**
 * Runs queries on the application's connection, whose type parsers may turn any column into anything. So each row comes
 * back as JSON text, in a type that no application has a reason to parse.
 */
function executorOf(transaction: Transaction): (query: Query) => Promise<unknown[]> {
  const ask = askerOf(transaction);
  return async ({ sql, parameters }) => {
    if (!/^\s*select\b|\breturning\b/i.test(sql)) return ask(sql, [...parameters]).then(() => []);
    const rows = await ask(`with r as (${sql}) select textout(to_json(r)::text) as json from r`, [...parameters]);
    return rows.map((row) => JSON.parse((row as { json: string }).json) as unknown);
  };
}

function askerOf(transaction: Transaction): (sql: string, parameters: unknown[]) => Promise<unknown[]> {
  if (Object(transaction) !== transaction) throw notTransaction('no object');
  if ('withoutPlugins' in transaction) {
    if (!transaction.isTransaction) throw notTransaction('a Kysely instance');
    const plain = transaction.withoutPlugins() as Kysely<unknown>;
    return async (sql, parameters) => (await plain.executeQuery(CompiledQuery.raw(sql, parameters))).rows;
  }
  if ('totalCount' in transaction) throw notTransaction('a pool');
  if (typeof transaction.query !== 'function') throw notTransaction('something else');
  if (!('getTypeParser' in transaction)) return async (sql, values) => (await transaction.query(sql, values)).rows;
  // A client of node-postgres itself also takes parsers for one query, which overrule even one that parses every type.
  const client = transaction as unknown as pg.ClientBase;
  const types = { getTypeParser: (): typeof String => String };
  return async (text, values) => (await client.query<object>({ text, values, types })).rows;
}

function notTransaction(got: string): CallError {
  return new CallError(
    'invalid_descriptor',
    `"transaction" must be a pg client or a Kysely transaction, but got ${got}.`,
  );
}
