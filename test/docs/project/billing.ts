import type { Implementation } from 'callbus';
import type { PoolClient } from 'pg';
import type { Billing } from '../../../contracts/billing.js';

/** A transaction of the reader's own database library. */
export interface Transaction {
  commit(): Promise<void>;
  rollback(): Promise<void>;
  destroy(): void;
}

export declare function begin(): Promise<Transaction>;

export declare const BillingService: new (database?: Transaction | PoolClient) => Implementation<typeof Billing>;
