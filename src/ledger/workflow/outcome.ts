import type { ErrorRecord } from '../../call/error-record.js';
import type { StepError } from './types.js';

/** The error in a stored outcome, if it is a failure. */
export function errorIn(outcome: string | null | undefined): StepError | undefined {
  const { error } = JSON.parse(outcome ?? '{}') as { error?: ErrorRecord };
  return error && { code: error.code, name: error.name, message: error.message };
}

export function hasSucceeded(outcome: string | null | undefined): boolean {
  return typeof outcome === 'string' && errorIn(outcome) === undefined;
}
