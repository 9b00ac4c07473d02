/** Starts are promised no further ahead than this, so that a worker which dies wastes few. */
export const PERMIT_HORIZON_MS = 250;

/** `wait` is in milliseconds: until the start if it is `granted`, else until it is worth asking again. */
export interface Permit {
  readonly granted: boolean;
  readonly wait: number;
}
