import { messageOf } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';

/** How far a transaction had come when it failed. */
export type Phase = 'connecting' | 'querying' | 'committing';

export const DEADLOCK = '40P01';
/** A prepared statement gives other columns than it did, as after a migration has added one. */
export const STALE_STATEMENT = '0A000';
export const LOCK_NOT_AVAILABLE = '55P03';
/** The classes of SQLSTATE that pass with time: connection, rollback, resources, locks, shutdown, system, standby. */
const TEMPORARY = /^(08|40|53|55|57|58|25006|25P03)/;
/** Poolers report a full pool as an internal error (XX000), so only their words tell it from a lasting one. */
const POOL_IS_FULL = /max(imum)?[ _]?(client|conn)|too many (client|conn)|no more conn|pool.*(full|exhausted|timeout)/i;
const TLS_CODE = /CERT|^ERR_O?SSL_|^ERR_TLS_|^UNABLE_TO_/;

/** The SQLSTATE of an error that the server sent. */
export function sqlStateOf(error: unknown): string | undefined {
  // The application's pool may come from another copy of node-postgres, so the error's class cannot tell.
  const { severity, code } = Object(error) as { severity?: unknown; code?: string };
  return severity === undefined ? undefined : code;
}

/**
 * Gives a driver's error a code and a remedy. `unavailable` and `outcome_unknown` mean an outage, which is waited out.
 * Any other `CallError` is a wrong set-up. A plain `Error` means that the database refuses this very statement.
 */
export function namePostgresFailure(database: string, error: unknown, phase: Phase): Error {
  if (error instanceof CallError) return error;
  const [state, reason] = [sqlStateOf(error), messageOf(error).replace(/\.$/, '')];
  if (state?.startsWith('28')) return new CallError('unauthenticated', `${database} refused the login: ${reason}.`);
  // node-postgres finds a missing password by itself, so that error has no SQLSTATE.
  if (phase === 'connecting' && reason.includes('client password must be'))
    return new CallError('unauthenticated', `${database} asks for a password. Put it in the address.`);
  if (state === '42501') return new CallError('forbidden', `${database} refused: ${reason}. Grant the privilege.`);
  if (state === '3D000') return new CallError('not_found', `${database} does not exist. Create it.`);
  if (state === '3F000')
    return new CallError('not_found', `${database} failed: ${reason}. Name one with "schema" (CALLBUS_SCHEMA).`);
  if (state === '42P01') return new CallError('not_found', `${database} lacks a table: ${reason}. Restore it.`);
  if (phase === 'connecting' && state === undefined && isTlsFailure(error)) {
    const remedy =
      'Name the file of its certificate authority with "sslrootcert=…" in the address, and check "sslmode": ' +
      'node-postgres verifies the certificate and the host name even for "sslmode=require".';
    return new CallError('unauthenticated', `${database} could not be verified over TLS: ${reason}. ${remedy}`);
  }
  const temporary = state === undefined || TEMPORARY.test(state) || POOL_IS_FULL.test(reason);
  // A pooler that loses its server reports an internal error, which at a commit leaves the outcome open.
  if (!temporary && !(phase === 'committing' && state.startsWith('XX')))
    return new Error(`${database} failed: ${reason}.`);
  return new CallError(phase === 'committing' ? 'outcome_unknown' : 'unavailable', `${database} is away: ${reason}.`);
}

function isTlsFailure(error: unknown): boolean {
  const { code } = Object(error) as { code?: unknown };
  return (typeof code === 'string' && TLS_CODE.test(code)) || messageOf(error).includes('does not support SSL');
}
