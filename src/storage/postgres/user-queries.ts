import { CompiledQuery, type Kysely } from 'kysely';
import type pg from 'pg';
import { CallError } from '../../call/errors.js';
import type { Query } from '../database.js';
import { qualify } from './schema-name.js';
import { NO_TRANSACTION, type Transaction } from './user-transaction.js';

/** Nothing says when the application commits, so the hints that follow a commit are given after each of these. */
const LIKELY_COMMIT_MS = [5, 40, 250];

/**
 * Runs queries on the application's connection, whose type parsers may turn any column into anything. So each row comes
 * back as JSON text, in a type that no application has a reason to parse.
 */
export function executorOf(transaction: Transaction, schema: string | undefined): (query: Query) => Promise<unknown[]> {
  const ask = askerOf(transaction);
  return async ({ sql: unqualified, parameters, afterCommit }) => {
    const sql = qualify(unqualified, schema);
    if (afterCommit) for (const delay of LIKELY_COMMIT_MS) setTimeout(afterCommit, delay).unref();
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

/** Throws unless a transaction is open. Outside one, a call would be recorded whatever the user then rolls back. */
export async function checkInTransaction(transaction: Transaction): Promise<void> {
  const ask = askerOf(transaction);
  try {
    await ask('savepoint callbus', []);
  } catch (error) {
    if ((error as { code?: unknown }).code !== NO_TRANSACTION) throw error;
    throw new CallError(
      'invalid_descriptor',
      '"transaction" is a client that is in no transaction. Run BEGIN on it first.',
    );
  }
  await ask('release savepoint callbus', []);
}
