/** The spans over which activity is shown, in milliseconds. Each has rows of its own, so none is slow to add up. */
export const ACTIVITY_RANGES = {
  '15m': { length: 900_000, step: 10_000 },
  '1h': { length: 3_600_000, step: 60_000 },
  '24h': { length: 86_400_000, step: 900_000 },
} as const;
export type ActivityRange = (typeof ACTIVITY_RANGES)[keyof typeof ACTIVITY_RANGES];

/** Every other step is a multiple of it. */
export const FINEST_STEP_MS = ACTIVITY_RANGES['15m'].step;

/** What became of attempts in a stretch of time. `timed` of them ran, and the durations are theirs. */
export type Counts = Record<'succeeded' | 'failed' | 'retried' | 'timed' | 'total_ms' | 'max_ms', number>;

export const NO_COUNTS: Readonly<Counts> = { succeeded: 0, failed: 0, retried: 0, timed: 0, total_ms: 0, max_ms: 0 };

/** The counts of the step that begins `at`. */
export interface Bucket extends Counts {
  readonly at: number;
}

export interface ServiceBucket extends Bucket {
  readonly interface: string;
}

export function startOfStep(time: number, step: number): number {
  return Math.floor(time / step) * step;
}
