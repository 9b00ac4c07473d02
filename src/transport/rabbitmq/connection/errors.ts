import { messageOf } from '../../../call/error-record.js';
import { CallError } from '../../../call/errors.js';
import type { BrokerNode } from './urls.js';

/** The AMQP reply codes with which the broker closes a channel. */
export const ACCESS_REFUSED = 403;
export const NOT_FOUND = 404;
export const RESOURCE_LOCKED = 405;
export const PRECONDITION_FAILED = 406;
/** The reply code with which the broker closes a connection that it does not allow. */
const NOT_ALLOWED = 530;

/** The reply code and the text with which the broker closed a connection. */
export interface CloseReason {
  readonly code: number;
  readonly text: string;
}

/** A failure that retrying cannot mend, such as a wrong password, a missing permission or a mismatched queue. */
export class PermanentBrokerError extends CallError {}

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
    ? new PermanentBrokerError('forbidden', `${what} Grant the broker's user that permission.`)
    : new CallError('unavailable', `${what} Check that the broker is running, and try again.`);
}

/** The error for a missing queue or binding when the `declare` option forbids creating it. */
export function undeclared(what: string): PermanentBrokerError {
  return new PermanentBrokerError(
    'not_found',
    `The broker lacks ${what}, and "declare" is false. Make the same call once from an account that may declare.`,
  );
}

/** A queue or an exchange exists, but not as callbus declares it. */
export function mismatch(kind: 'queue' | 'exchange', name: string, error: unknown): PermanentBrokerError {
  const reason = reasonOf(error);
  const [, argument, detail] = /inequivalent arg '([^']+)'.*?: (received .*)/s.exec(reason) ?? [];
  const difference = argument ? `another "${argument}" than callbus needs (${detail})` : `other settings (${reason})`;
  return new PermanentBrokerError(
    'conflict',
    `The ${kind} "${name}" exists with ${difference}. Delete it once nothing in it is needed, ` +
      'choose another namespace (CALLBUS_NAMESPACE), or set "declare" to false to use it as it is.',
  );
}

/** Whether the broker accepted the login and then refused `connection.open`. */
export function refusedToOpen(error: unknown): boolean {
  return messageOf(error).startsWith('Expected ConnectionOpenOk');
}

/**
 * The broker's reason for refusing `connection.open`, as an error. A missing virtual host or permission is permanent. A
 * virtual host that is down on this node (541), or a connection limit that is reached, is worth retrying.
 */
export function openFailure({ label, username, address }: BrokerNode, reason: CloseReason | undefined): Error {
  if (!reason) return new Error('it refused to open the virtual host');
  if (reason.code !== NOT_ALLOWED || /connection limit .*reached/.test(reason.text)) return new Error(reason.text);
  const what = `The broker at ${label} refused the user "${username}" the virtual host "${address.vhost || '/'}"`;
  return new PermanentBrokerError(
    'forbidden',
    `${what} (${reason.text}). Check that it exists, and that the user has permissions in it.`,
  );
}

/** The failure of a login that no retry would mend, if this is one. */
export function permanentLoginError(
  { label, username, mechanism }: BrokerNode,
  error: unknown,
): PermanentBrokerError | undefined {
  if (error instanceof PermanentBrokerError) return error;
  const message = messageOf(error);
  if (message.startsWith('SASL mechanism')) {
    const what = `The broker at ${label} does not offer the login mechanism ${mechanism.toUpperCase()}.`;
    return new PermanentBrokerError(
      'unauthenticated',
      `${what} Enable it there, or change "auth_mechanism" in CALLBUS_BROKER.`,
    );
  }
  if (message.startsWith('Handshake terminated by server: 403')) {
    const [whose, remedy] =
      mechanism === 'external'
        ? ['by certificate', 'Check that "certfile" is given, and that it names a user of the broker.']
        : [`of the user "${username}"`, 'Check the user and the password in CALLBUS_BROKER.'];
    return new PermanentBrokerError('unauthenticated', `The broker at ${label} refused the login ${whose}. ${remedy}`);
  }
  const { code } = Object(error) as { code?: unknown };
  if (typeof code === 'string' && /CERT|^ERR_O?SSL_|^UNABLE_TO_/.test(code)) {
    const what = `TLS with the broker at ${label} failed: ${reasonOf(error)}.`;
    const settings = 'cacertfile, certfile, keyfile and password in its URL, or the "tls" option';
    return new PermanentBrokerError('unavailable', `${what} Check that the port speaks TLS, and check ${settings}.`);
  }
  return undefined;
}
