import { describe } from 'vitest';
import { describePostgres, freshDatabase, waitFor } from '../support/index.js';
import { embeddedSite } from '../support/suites.js';

/** A site whose ledger is in a new PostgreSQL database. */
export const withPostgres = (site = embeddedSite) => ({
  kind: 'postgres',
  fresh: async () => ({ ...(await site.fresh()), store: await freshDatabase() }),
});

export function describeEachLedger(name, suite) {
  describe(`${name} (SQLite)`, () => suite(embeddedSite));
  describePostgres(`${name} (PostgreSQL)`, () => suite(withPostgres()));
}

export const reaches = (call, status) =>
  waitFor(async () => (await call.status()).status === status, { what: `${call.id} to be ${status}` });
