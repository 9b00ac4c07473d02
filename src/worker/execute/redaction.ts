import { bounded, type ErrorRecord, type ThrownRecord } from '../../call/error-record.js';
import { LOG_LEVELS } from '../../util/log-levels.js';
import type { Logger } from '../../util/logger.js';
import { truncate } from '../../util/text.js';
import { isRecord } from '../../wire/codec/json.js';
import type { SignatureCodec } from '../../wire/codec/signature-codec.js';
import { SENSITIVE, type Secrets } from '../../wire/redaction/secrets.js';
import type { Failed } from '../policy/outcome.js';

type Leaf = string | number;

const NUMERAL = /^-?\d+(\.\d+)?$/;
const INSTANT = /^\d{4}-\d\d-\d\dT[\d:.]+Z$/;

/** A failure without the call's secrets, wherever the service has quoted them. Only `thrown` is left as it was. */
export function redactFailure(failure: Failed, secrets: Secrets, codec: SignatureCodec): Failed {
  const { code, message, name, errors, stack, cause } = failure.error;
  const prefix = message.startsWith(`${codec.name}: `) ? `${codec.name}: ` : '';
  const data = failure.data === undefined ? undefined : redactData(failure.data, name ?? '', secrets, codec);
  const error: ErrorRecord = { code, message: truncate(prefix + secrets.scrub(message.slice(prefix.length)), 2000) };
  if (name !== undefined) error.name = code === 'fault' ? name : secrets.scrub(name);
  if (data !== undefined) error.data = data;
  if (errors) error.errors = secrets.scrubValue(errors) as typeof errors;
  if (stack !== undefined) error.stack = secrets.scrub(stack);
  if (cause) error.cause = secrets.scrubValue(cause) as ThrownRecord;
  return { ...failure, error: bounded(error), data };
}

/** A logger that leaves the secrets out of whatever it is given. */
export function redactingLogger(logger: Logger, secrets: Secrets): Logger {
  const redacting = Object.create(logger) as Logger;
  for (const level of LOG_LEVELS) {
    redacting[level] = (...parts): void => logger[level](...(secrets.scrubValue(parts) as typeof parts));
  }
  redacting.child = (bindings): Logger =>
    redactingLogger(logger.child(secrets.scrubValue(bindings) as typeof bindings), secrets);
  return redacting;
}

/**
 * A fault's data must still fit its type, or the caller could not catch the fault's class. So if the thorough redaction
 * no longer fits, one is used that replaces numbers and dates with others of their kind.
 */
function redactData(data: unknown, name: string, secrets: Secrets, codec: SignatureCodec): unknown {
  const thorough = (leaf: Leaf): Leaf => {
    if (typeof leaf === 'number') return secrets.has(leaf) ? 0 : leaf;
    return codec.mentions(leaf) ? leaf : secrets.scrub(leaf);
  };
  const typed = (leaf: Leaf): Leaf => {
    if (typeof leaf === 'number') return thorough(leaf);
    if (NUMERAL.test(leaf)) return secrets.has(leaf) ? '0' : leaf;
    if (INSTANT.test(leaf)) return secrets.has(leaf) ? new Date(0).toISOString() : leaf;
    return leaf.length < 3 ? leaf : thorough(leaf);
  };
  const walk = (value: unknown, change: (leaf: Leaf) => Leaf): unknown => {
    if (Array.isArray(value)) return value.map((part) => walk(part, change));
    if (!isRecord(value)) return typeof value === 'string' || typeof value === 'number' ? change(value) : value;
    const keyOf = (key: string): string => (secrets.has(key) && !codec.mentions(key) ? SENSITIVE : key);
    return Object.fromEntries(Object.entries(value).map(([key, part]) => [keyOf(key), walk(part, change)]));
  };
  const versions = [walk(data, thorough), walk(data, typed)];
  return versions.find((version) => codec.decodeFault(name, version, '')) ?? versions[0];
}
