import { messageOf } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';
import type { BrokerNode } from './urls.js';

/** The AMQP reply codes with which the broker closes a channel. */
export const ACCESS_REFUSED = 403;
export const NOT_FOUND = 404;
export const RESOURCE_LOCKED = 405;
export const PRECONDITION_FAILED = 406;

/** A failure that waiting cannot mend. */
export class Refusal extends CallError {}

/** The AMQP reply code of an amqplib error, if the broker gave one. */
export function replyCode(error: unknown): number | undefined {
  const { code } = Object(error) as { code?: unknown };
  return typeof code === 'number' ? code : undefined;
}

/** What went wrong, in the broker's own words if it gave any, and with no full stop. */
export function reasonOf(error: unknown): string {
  const message = messageOf(error);
  return (/with message "(.*)"$/s.exec(message)?.[1] ?? message).trim().replace(/\.$/, '');
}

export function closedError(): CallError {
  return new CallError('unavailable', 'The connection to the broker has been closed. Connect again to use it.');
}

/** Any failure of `action` (such as `read the queue "q"`) as a `CallError`. */
export function failedTo(action: string, error: unknown): CallError {
  if (error instanceof CallError) return error;
  const what = `Could not ${action}: ${reasonOf(error)}.`;
  return replyCode(error) === ACCESS_REFUSED
    ? new Refusal('forbidden', `${what} Grant the broker's user that permission.`)
    : new CallError('unavailable', `${what} Check that the broker is running, and try again.`);
}

/** Something that callbus has been told not to declare is not there. */
export function undeclared(what: string): Refusal {
  return new Refusal(
    'not_found',
    `The broker lacks ${what}, and "declare" is false. Make the same call once from an account that may declare.`,
  );
}

/** A queue or an exchange exists, but not as callbus declares it. */
export function mismatch(kind: 'queue' | 'exchange', name: string, error: unknown): Refusal {
  const reason = reasonOf(error);
  const [, argument, detail] = /inequivalent arg '([^']+)'.*?: (received .*)/s.exec(reason) ?? [];
  const difference = argument ? `another "${argument}" than callbus needs (${detail})` : `other settings (${reason})`;
  return new Refusal(
    'conflict',
    `The ${kind} "${name}" exists with ${difference}. Delete it once nothing in it is needed, ` +
      'choose another namespace (CALLBUS_NAMESPACE), or set "declare" to false to use it as it is.',
  );
}

/** The failure of a login that no retry would mend, if this is one. */
export function loginRefusal({ label, username, address }: BrokerNode, error: unknown): Refusal | undefined {
  const message = messageOf(error);
  if (/^Handshake terminated by server: 403|^SASL mechanism/.test(message)) {
    const what = `The broker at ${label} refused the login of the user "${username}".`;
    return new Refusal('unauthenticated', `${what} Check the user and the password in CALLBUS_BROKER.`);
  }
  if (message.startsWith('Expected ConnectionOpenOk')) {
    const what = `The broker at ${label} refused the user "${username}" the virtual host "${address.vhost || '/'}".`;
    return new Refusal('forbidden', `${what} Check that it exists, and that the user has permissions in it.`);
  }
  const { code } = Object(error) as { code?: unknown };
  if (typeof code === 'string' && /CERT|^ERR_O?SSL_|^UNABLE_TO_/.test(code)) {
    const what = `TLS with the broker at ${label} failed: ${reasonOf(error)}.`;
    return new Refusal('unavailable', `${what} Check that the port speaks TLS, and the "tls" option (ca, cert, key).`);
  }
  return undefined;
}
