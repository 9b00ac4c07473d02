/** Starts are promised no further ahead than this, so that a worker which dies wastes few. */
export const PERMIT_HORIZON_MS = 250;

/** `wait` is in milliseconds: until the start if it is `granted`, else until it is worth asking again. */
export interface Permit {
  readonly granted: boolean;
  readonly wait: number;
}

/** The rate limits of one service, each as the milliseconds between two starts. */
export interface RateLimits {
  /** The service's name, and its former ones. */
  readonly names: readonly string[];
  readonly gap: number | undefined;
  readonly groupGap: number | undefined;
}
