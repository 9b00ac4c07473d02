// What the HTTP routes answer. Times are RFC 3339 text, and a count that cannot be known is absent.

export interface Me {
  readonly name?: string;
  readonly admin: boolean;
}

export interface Overview {
  readonly namespace: string;
  readonly broker: 'embedded' | 'rabbitmq';
  readonly ledger: boolean;
  readonly now: string;
  readonly health: { readonly ok: boolean; readonly reason?: string };
  readonly parked?: number;
  readonly services: readonly ServiceState[];
}

export interface ServiceState {
  readonly name: string;
  readonly waiting?: number;
  readonly running?: number;
  readonly delayed?: number;
  readonly parked?: number;
  readonly consumers?: number;
  readonly breaker?: 'closed' | 'open' | 'probing';
}

export interface Activity {
  /** The length of a bucket, in milliseconds. */
  readonly step: number;
  readonly buckets: readonly Bucket[];
}

export interface Bucket {
  readonly at: string;
  readonly succeeded: number;
  readonly failed: number;
  readonly retried: number;
  readonly meanMs?: number;
  readonly maxMs?: number;
}

export const STATUSES = [
  'scheduled',
  'queued',
  'running',
  'retrying',
  'succeeded',
  'failed',
  'cancelled',
  'expired',
] as const;

export interface Call {
  readonly id: string;
  readonly interface: string;
  readonly method: string;
  readonly status: (typeof STATUSES)[number];
  readonly attempts: number;
  readonly args?: object;
  readonly progress?: unknown;
  readonly result?: unknown;
  readonly error?: Failure;
  readonly parked: boolean;
  readonly correlationId: string;
  readonly parentId?: string;
  readonly principal?: string;
  readonly createdAt: string;
  readonly dueAt?: string;
  readonly endedAt?: string;
  readonly history: readonly Attempt[];
}

export interface CallPage {
  readonly calls: readonly Call[];
  readonly next?: string;
  readonly searchedTo?: string;
}

export interface Attempt {
  readonly attempt: number;
  readonly startedAt: string;
  readonly endedAt?: string;
  readonly error?: Failure;
}

export interface Failure {
  readonly code: string;
  readonly message: string;
  readonly name?: string;
  readonly data?: unknown;
  readonly stack?: string;
  readonly cause?: Thrown;
}

export interface Thrown {
  readonly name: string;
  readonly message: string;
  readonly code?: string;
  readonly cause?: Thrown;
}

export interface Parked {
  readonly id: string;
  readonly interface: string;
  readonly method: string;
  readonly attempts: number;
  readonly failedAt: string;
  readonly error: Failure;
  readonly args?: object;
  readonly descriptor?: Readonly<Record<string, unknown>>;
  /** The punctuation and field names of a message that is no descriptor. */
  readonly bodyOutline?: string;
  readonly bodyBytes?: number;
}

export type Filter = Readonly<Record<string, string>>;

export interface Group {
  readonly interface: string;
  readonly method: string;
  readonly code: string;
  readonly errorName?: string;
  readonly count: number;
  readonly firstAt: string;
  readonly lastAt: string;
  readonly message: string;
  readonly filter: Filter;
}

export interface Groups {
  readonly total: number;
  readonly groups: readonly Group[];
}

export interface Verdict {
  readonly valid: boolean;
  readonly message?: string;
  readonly errors?: readonly { readonly path: string; readonly message: string }[];
}

export interface Schedule {
  readonly name: string;
  readonly cron: string;
  readonly timeZone?: string;
  readonly interface: string;
  readonly method: string;
  readonly next: readonly string[];
}
