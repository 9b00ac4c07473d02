import type { Bus } from 'callbus';
import type { FastifyInstance } from 'fastify';
import type { Pool, PoolClient } from 'pg';
import type * as billing from '../../../contracts/billing.js';
import type * as mailer from '../../../contracts/mailer.contract.js';

/** What an example may take for granted. callbus's own exports are not among them: an example shows its imports. */
declare global {
  const bus: Bus;
  const Billing: typeof billing.Billing;
  const Mailer: typeof mailer.Mailer;
  /** A call's id. */
  const id: string;
  /** A token's secret. */
  const secret: string;
  const pool: Pool;
  const client: PoolClient;
  const fastify: FastifyInstance;
}
