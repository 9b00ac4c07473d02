import { CallError } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import { isInterfaceName } from '../../contract/contract.js';
import { didYouMean, quote } from '../../util/text.js';
import { readInstant, writeInstant } from '../codec/instant.js';
import { isRecord, parseValues, setField, stringifyJson, unpadded } from '../codec/json.js';
import { PLAIN_JSON } from '../codec/shape.js';
import { validatorFor } from '../codec/validator.js';
import { describeValue, formatPath, Walk } from '../codec/walk.js';
import { DOTNET_FIELDS, fromDotnet } from '../dotnet/fields.js';
import { decodeText } from './encoding.js';
import { startsAsPack } from './pack.js';
import { DESCRIPTOR_SCHEMA } from './schema.js';

/** Arguments as JSON: by position, or by parameter name. */
export type WireArgs = unknown[] | Record<string, unknown>;

/** One method call as plain JSON. `contracts/descriptor.schema.json` describes each field. */
export interface Descriptor {
  v?: 1;
  id?: string;
  interface: string;
  method: string;
  argTypes?: string[];
  typeArgs?: string[];
  args?: WireArgs;
  /** The positions or names of the arguments that are never shown, or true for all of them. */
  sensitive?: true | (number | string)[] | undefined;
  argNames?: string[] | undefined;
  mode?: 'send' | 'request' | 'check';
  correlationId?: string;
  parentId?: string;
  /** RFC 3339. */
  deadline?: string;
  /** RFC 3339. */
  notBefore?: string;
  key?: string;
  priority?: 'normal' | 'high';
  idempotencyKey?: string;
  principal?: string;
  ledger?: string;
  headers?: Record<string, string>;
  /** Proves that a holder of a signing key wrote exactly these bytes. It is the last field. */
  signature?: string;
  /** Unknown fields are kept. */
  [field: string]: unknown;
}

const validate = validatorFor(DESCRIPTOR_SCHEMA);
const SHORT_FIELDS = new Set(['id', 'correlationId', 'parentId', 'key', 'idempotencyKey', 'principal']);
/** The known fields: by their own names, and by their other spellings in lower case. */
const FIELDS = new Map<string, string>(
  [
    ...Object.keys(DESCRIPTOR_SCHEMA.properties).map((name) => [name, name] as const),
    ...Object.entries(DOTNET_FIELDS),
  ].flatMap(([spelling, name]) => [name, ...lowerCases(spelling)].map((key) => [key, name] as const)),
);

/** Any bytes at all give a descriptor or a `CallError`. */
export function decodeDescriptor(body: Buffer, maxBytes: number): Descriptor {
  checkSize('The descriptor', body.length, maxBytes);
  if (startsAsPack(body)) throw unopenedPack(body);
  const json = parseValues(decodeText(body, 'The descriptor'), 'The descriptor');
  // What the SDK wrote needs no renaming, and so no copy.
  return isRecord(json) && isCanonical(json) ? validated(json) : readDescriptor(json);
}

export function encodeDescriptor(descriptor: Descriptor, maxBytes: number): Buffer {
  const body = Buffer.from(stringifyJson(descriptor));
  if (body.length > maxBytes)
    checkSize(`${descriptor.interface}.${descriptor.method}: the call`, body.length, maxBytes);
  return body;
}

export function checkSize(what: string, bytes: number, maxBytes: number): void {
  if (bytes <= maxBytes) return;
  throw new CallError(
    'too_large',
    `${what} has ${bytes} bytes, and the limit is ${maxBytes}. Pass a reference to large data, or raise "maxBytes".`,
  );
}

/** Holds parsed JSON to the descriptor's schema. The arguments are left to the contract. */
export function readDescriptor(json: unknown): Descriptor {
  if (!isRecord(json)) {
    throw invalid(`it must be an object with "interface" and "method", but got ${describeValue(json, true)}`);
  }
  return validated(canonicalFields(json));
}

function isCanonical(json: Record<string, unknown>): boolean {
  for (const key in json) if (FIELDS.get(key) !== key || json[key] === null) return false;
  return true;
}

function validated(fields: Record<string, unknown>): Descriptor {
  if (typeof fields.v === 'object') fields.v = unpadded(fields.v);
  if (Array.isArray(fields.sensitive)) fields.sensitive = fields.sensitive.map(unpadded);
  if (typeof fields.v === 'number' && fields.v > 1) {
    throw invalid(`it has version ${fields.v}, and this callbus reads version 1. Upgrade callbus, then replay it`);
  }
  if (fields.deadline !== undefined) fields.deadline = canonicalInstant('deadline', fields.deadline);
  if (fields.notBefore !== undefined) fields.notBefore = canonicalInstant('notBefore', fields.notBefore);
  if (fields.args !== undefined && !isRecord(fields.args) && !Array.isArray(fields.args)) {
    throw invalid(`"args" must be an array or an object, but got ${describeValue(fields.args, true)}`);
  }
  if (fields.headers !== undefined && !isRecord(fields.headers)) {
    throw invalid(`"headers" must be an object, but got ${describeValue(fields.headers, true)}`);
  }
  checkLengths(fields);

  const mismatch = validate(fields);
  if (mismatch) throw invalid(`"${formatPath(mismatch.path)}" ${mismatch.text}${nearMiss(fields, mismatch.path[0])}`);
  const descriptor = fields as Descriptor;
  if (!isInterfaceName(descriptor.interface)) {
    throw invalid(`"interface" must be words joined by dots, but got ${quote(descriptor.interface)}`);
  }
  return descriptor;
}

/** A descriptor that a program made. With no contract at hand, only plain JSON is sure to arrive as it was sent. */
export function plainDescriptor(value: unknown): Descriptor {
  const descriptor = readDescriptor(value);
  const walk = new Walk('value', true, 2);
  const copy = PLAIN_JSON.toWire(descriptor, walk) as Descriptor;
  if (!walk.mismatch) return copy;
  const { path, text, tooLarge } = walk.mismatch;
  const code = tooLarge ? 'too_large' : path[0] === 'args' ? 'invalid_arguments' : 'invalid_descriptor';
  const subject = path.length > 0 ? `"${formatPath(path)}"` : 'the descriptor';
  throw new CallError(code, `${descriptor.interface}.${descriptor.method}: ${subject} ${text}. Use capture().`);
}

/** A copy in which each known field has its own name, whatever its letter case, and also if .NET named it. */
function canonicalFields(json: Record<string, unknown>): Record<string, unknown> {
  const fields: Record<string, unknown> = {};
  for (const key of Object.keys(json)) {
    const value = json[key];
    if (value === undefined) continue;
    const name = FIELDS.get(key) ?? FIELDS.get(key.toLowerCase());
    if (name === undefined) setField(fields, key, value);
    // Many serializers write null for a field that is not set.
    else if (value === null) continue;
    else if (fields[name] === undefined) fields[name] = name === key ? value : fromDotnet(key, value);
    else {
      const first = Object.keys(json).find((other) => FIELDS.get(other.toLowerCase()) === name && json[other] != null);
      throw invalid(`it gives "${name}" twice, as "${first ?? name}" and as "${key}". Keep one`);
    }
  }
  return fields;
}

/** `notbefore`, `not_before` and `not-before`. */
function lowerCases(name: string): string[] {
  return ['', '_', '-'].map((joint) => name.replace(/[A-Z]/g, `${joint}$&`).toLowerCase());
}

/** A field that is missing may be there under a mistyped name. */
function nearMiss(fields: Record<string, unknown>, name: unknown): string {
  if (typeof name !== 'string' || fields[name] !== undefined) return '';
  const typed = Object.keys(fields).find((key) => !FIELDS.has(key) && didYouMean(key, [name]));
  return typed === undefined ? '' : `. It has ${quote(typed)}.${didYouMean(typed, [name])}`;
}

function canonicalInstant(name: string, value: unknown): string {
  const instant = readInstant(typeof value === 'string' ? value : '');
  if (typeof instant === 'number') return writeInstant(instant);
  throw invalid(`"${name}" must be a date, but got ${describeValue(value)}. ${instant}`);
}

function checkLengths(fields: Record<string, unknown>): void {
  for (const name in fields) if (SHORT_FIELDS.has(name)) checkLength(name, fields[name], LIMITS.idBytes);
  checkLength('interface', fields.interface, LIMITS.nameBytes);
  checkLength('method', fields.method, LIMITS.nameBytes);
  if (!isRecord(fields.headers)) return;
  const texts = Object.entries(fields.headers).filter(([, value]) => typeof value === 'string');
  checkLength('headers', texts.join(), LIMITS.headerBytes);
}

function checkLength(name: string, value: unknown, limit: number): void {
  if (typeof value !== 'string' || value.length * 3 <= limit || Buffer.byteLength(value) <= limit) return;
  throw new CallError('too_large', `The descriptor's "${name}" is longer than ${limit} bytes. Shorten it.`);
}

/** A pack that was in order would have been split by its transport. */
function unopenedPack(body: Buffer): CallError {
  if (body.toString('latin1').split('\n', LIMITS.batch + 3).length <= LIMITS.batch + 2) {
    return invalid('it is a pack, which must have one descriptor on each line and come through RabbitMQ');
  }
  return new CallError('too_large', `The pack has more than ${LIMITS.batch} calls. Split it.`);
}

function invalid(reason: string): CallError {
  return new CallError(
    'invalid_descriptor',
    `The descriptor cannot be read: ${reason}${reason.endsWith('?') ? '' : '.'}`,
  );
}
