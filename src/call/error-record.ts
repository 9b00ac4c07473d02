import { inspect } from 'node:util';
import { truncate } from '../util/text.js';
import type { CallError, ErrorCode, Problem } from './errors.js';

/** Anything that was thrown, as bounded plain JSON. */
export interface ThrownRecord {
  name: string;
  message: string;
  /** The error's own `code`, such as `ECONNREFUSED`. */
  code?: string;
  stack?: string;
  /** The error's own fields that hold text, a number or a boolean. */
  fields?: Record<string, string | number | boolean>;
  cause?: ThrownRecord;
}

/** Why a call failed, as it is stored. Its JSON text is at most 24 KiB, so it fits in a message's headers. */
export interface ErrorRecord {
  code: ErrorCode;
  message: string;
  /** The name of the fault or error that the service threw. */
  name?: string;
  /** A declared fault's data, in its wire form. */
  data?: unknown;
  errors?: readonly Problem[];
  /** The stack of what the service threw. */
  stack?: string;
  /** What the service threw, with its chain of causes. */
  cause?: ThrownRecord;
  /** @internal The descriptor's fields of these names as the worker would have written them, where the method has secrets. */
  sensitive?: true | (number | string)[] | undefined;
  /** @internal */
  argNames?: string[] | undefined;
}

/** The room that a record leaves for `sensitive` and `argNames`. */
export const MAX_MARKS_BYTES = 1024;
const MAX_RECORD_BYTES = 24 * 1024 - MAX_MARKS_BYTES;
const MAX_CAUSES = 5;
const OWN_KEYS = new Set(['name', 'message', 'stack', 'code', 'cause']);

/** Describes a thrown value. It never throws, whatever getters or proxies the value has. */
export function describeThrown(thrown: unknown, depth = 0): ThrownRecord {
  try {
    if (typeof thrown === 'string') return { name: 'Error', message: truncate(thrown, 1000) };
    const { name, message, code, stack, cause } = Object(thrown) as Record<string, unknown>;
    if (typeof message !== 'string') return { name: 'Error', message: `It threw ${show(thrown)}.` };
    const record: ThrownRecord = {
      name: typeof name === 'string' ? truncate(name, 100) : 'Error',
      message: truncate(message, 1000),
    };
    if (typeof code === 'string' || typeof code === 'number') record.code = truncate(String(code), 100);
    if (typeof stack === 'string') record.stack = truncate(stack, depth === 0 ? 4000 : 1000);
    const fields = ownFields(thrown as object);
    if (fields.length > 0) record.fields = Object.fromEntries(fields);
    const next: unknown = cause ?? (thrown instanceof AggregateError ? thrown.errors[0] : undefined);
    if (next !== undefined && depth < MAX_CAUSES) record.cause = describeThrown(next, depth + 1);
    return record;
  } catch {
    return { name: 'Error', message: 'It threw a value that cannot be read.' };
  }
}

/** The message of anything that was thrown. */
export function messageOf(thrown: unknown): string {
  const { message, code, cause, name } = describeThrown(thrown);
  return message || cause?.message || code || name;
}

/** The stored form of a failure. `data` is the fault's data in its wire form. */
export function recordError(error: CallError, data?: unknown): ErrorRecord {
  const record: ErrorRecord = { code: error.code, message: truncate(error.message, 2000) };
  if (error.name !== 'CallError') record.name = truncate(error.name, 100);
  if (data !== undefined) record.data = data;
  if (error.errors) record.errors = error.errors;
  if (error.cause !== undefined) {
    const { stack, ...cause } = describeThrown(error.cause);
    if (stack !== undefined) record.stack = stack;
    record.cause = cause;
  }
  if (error.code === 'fault' && error.stack !== undefined) record.stack = truncate(error.stack, 4000);
  return bounded(record);
}

/** Drops a record's largest parts until it fits. */
export function bounded(record: ErrorRecord): ErrorRecord {
  const largestFirst = (['data', 'errors', 'cause', 'stack'] as const).toSorted(
    (a, b) => jsonBytes(record[b]) - jsonBytes(record[a]),
  );
  for (const part of largestFirst) if (jsonBytes(record) > MAX_RECORD_BYTES) record[part] = undefined;
  return record;
}

function jsonBytes(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(value ?? null));
}

function show(value: unknown): string {
  return truncate(inspect(value, { depth: 1, maxArrayLength: 10, maxStringLength: 200, breakLength: Infinity }), 500);
}

function ownFields(error: object): [string, string | number | boolean][] {
  const fields: [string, string | number | boolean][] = [];
  for (const key of Object.keys(error).slice(0, 16)) {
    if (OWN_KEYS.has(key) || key.length > 64) continue;
    const value = (error as Record<string, unknown>)[key];
    if (typeof value === 'string') fields.push([key, truncate(value, 200)]);
    else if (typeof value === 'boolean' || Number.isFinite(value)) fields.push([key, value as number | boolean]);
  }
  return fields;
}
