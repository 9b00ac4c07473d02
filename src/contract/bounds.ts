import { fullFormats } from 'ajv-formats/dist/formats.js';
import { compilePattern, type JsonSchema } from './json-schema.js';

/**
 * Whether every value of `a` meets the limits that `b` sets on size, range and text. Nested values are not compared.
 */
export function boundsImplied(a: JsonSchema, b: JsonSchema): boolean {
  const length = typeof a.const === 'string' ? Array.from(a.const).length : undefined;
  const text = length === undefined ? a : { minLength: length, maxLength: length };
  const tuple = a.items === false ? { maxItems: a.prefixItems?.length ?? 0, ...a } : a;
  return (
    sizeImplied(text, b, 'Length') &&
    sizeImplied(tuple, b, 'Items') &&
    sizeImplied(a, b, 'Properties') &&
    limitImplied(a, b, 'minimum', 'exclusiveMinimum', 1) &&
    limitImplied(a, b, 'maximum', 'exclusiveMaximum', -1) &&
    bigLimitImplied(a['x-minimum'], b['x-minimum'], 1n) &&
    bigLimitImplied(a['x-maximum'], b['x-maximum'], -1n) &&
    stepImplied(a, b) &&
    textImplied(a, b) &&
    (b.uniqueItems !== true || a.uniqueItems === true)
  );
}

function numberOr(value: unknown, otherwise: number): number {
  return typeof value === 'number' ? value : otherwise;
}

function sizeImplied(a: JsonSchema, b: JsonSchema, unit: string): boolean {
  const [min, max] = [`min${unit}`, `max${unit}`];
  return numberOr(a[min], 0) >= numberOr(b[min], 0) && numberOr(a[max], Infinity) <= numberOr(b[max], Infinity);
}

/** `sign` turns an upper limit into a lower one. */
function limitImplied(a: JsonSchema, b: JsonSchema, inclusive: string, exclusive: string, sign: number): boolean {
  const limit = (value: unknown): number => sign * numberOr(value, -sign * Infinity);
  const open = limit(a[exclusive]);
  let closed = Math.max(limit(a[inclusive]), limit(a.const));
  if (a.type === 'integer') closed = Math.max(Math.ceil(closed), Math.floor(open) + 1, Number.MIN_SAFE_INTEGER);
  const beyond = b[exclusive] === undefined || closed > limit(b[exclusive]) || open >= limit(b[exclusive]);
  return beyond && Math.max(closed, open) >= limit(b[inclusive]);
}

function bigLimitImplied(ours: unknown, theirs: unknown, sign: bigint): boolean {
  return typeof theirs !== 'string' || (typeof ours === 'string' && (BigInt(ours) - BigInt(theirs)) * sign >= 0n);
}

function stepImplied(a: JsonSchema, { multipleOf: step }: JsonSchema): boolean {
  if (typeof step !== 'number' || a.multipleOf === step) return true;
  // Only whole numbers divide without rounding.
  const ours = a.const ?? (a.type === 'integer' ? (a.multipleOf ?? 1) : undefined);
  return Number.isSafeInteger(ours) && Number.isSafeInteger(step) && (ours as number) % step === 0;
}

function textImplied(a: JsonSchema, { pattern, format }: JsonSchema): boolean {
  const literal = typeof a.const === 'string' ? a.const : undefined;
  const matches = pattern === undefined || pattern === a.pattern;
  if (!matches && (literal === undefined || !compilePattern(pattern).test(literal))) return false;
  return format === undefined || format === a.format || (literal !== undefined && hasFormat(literal, format));
}

function hasFormat(text: string, format: string): boolean {
  const known: unknown = (fullFormats as Record<string, unknown>)[format];
  const test = (known as { validate?: unknown } | undefined)?.validate ?? known;
  if (test instanceof RegExp) return test.test(text);
  return typeof test === 'function' && (test as (text: string) => unknown)(text) === true;
}
