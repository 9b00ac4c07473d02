import { Type, type SchemaOptions, type TUnsafe } from '@sinclair/typebox';
import { FIELDS } from './class.js';
import { CLASS, type Class } from './json-schema.js';
import type { Schema } from './schema.js';

export interface BigIntOptions extends SchemaOptions {
  minimum?: bigint;
  maximum?: bigint;
  exclusiveMinimum?: bigint;
  exclusiveMaximum?: bigint;
}

export interface BytesOptions extends SchemaOptions {
  minByteLength?: number;
  maxByteLength?: number;
}

/** The types that callbus adds to TypeBox, or replaces with ones that can travel as JSON. */
export interface TravellingTypes {
  /** A `Date`. It travels as RFC 3339 text. */
  Date(options?: SchemaOptions): TUnsafe<Date>;
  /** A `bigint`. It travels as decimal text. */
  BigInt(options?: BigIntOptions): TUnsafe<bigint>;
  /** A `Uint8Array` or a `Buffer`. It travels as base64, and arrives as a `Uint8Array`. */
  Bytes(options?: BytesOptions): TUnsafe<Uint8Array>;
  /** A decimal number held as text, such as `'19.99'`. A JSON number of any length is read into it exactly. */
  Decimal(options?: SchemaOptions): TUnsafe<string>;
  /**
   * An instance of exactly this class, with these fields. It arrives as one, and no constructor runs. A union of classes
   * takes any of them. `title` is its name on the wire, by default the class's.
   */
  Class<Instance extends object>(
    type: Class<Instance>,
    fields: Schema,
    options?: { title?: string },
  ): TUnsafe<Instance>;
}

const travelling: TravellingTypes = {
  Date: (options) => Type.Unsafe({ ...options, type: 'string', format: 'date-time', 'x-type': 'date' }),
  BigInt: ({ minimum, maximum, exclusiveMinimum, exclusiveMaximum, ...options } = {}) =>
    Type.Unsafe({
      ...options,
      type: 'string',
      pattern: '^-?[0-9]+$',
      'x-type': 'bigint',
      'x-minimum': tighterBound(minimum, exclusiveMinimum, 1n),
      'x-maximum': tighterBound(maximum, exclusiveMaximum, -1n),
    }),
  Bytes: ({ minByteLength, maxByteLength, ...options } = {}) =>
    Type.Unsafe({
      ...options,
      type: 'string',
      contentEncoding: 'base64',
      'x-type': 'bytes',
      'x-minimum': minByteLength?.toString(),
      'x-maximum': maxByteLength?.toString(),
    }),
  Decimal: (options) =>
    Type.Unsafe({ pattern: '^-?[0-9]+(\\.[0-9]+)?$', ...options, type: 'string', 'x-type': 'decimal' }),
  Class: (type, fields, options) => Type.Unsafe({ ...options, type: 'object', [CLASS]: type, [FIELDS]: () => fields }),
};

/** One inclusive bound from an inclusive and an exclusive one. `inward` is the step from a bound into the range. */
function tighterBound(
  inclusive: bigint | undefined,
  exclusive: bigint | undefined,
  inward: bigint,
): string | undefined {
  if (exclusive === undefined) return inclusive?.toString();
  const next = exclusive + inward;
  return String(inclusive !== undefined && (inclusive - next) * inward > 0n ? inclusive : next);
}

// TypeBox declares its builder as a class, but it is a module of plain functions.
const typebox = Type as Omit<typeof Type, keyof TravellingTypes>;

/** TypeBox's type builder, with `Date`, `BigInt`, `Bytes`, `Decimal` and `Class` in forms that can travel. */
export const t: Omit<typeof Type, keyof TravellingTypes> & TravellingTypes = { ...typebox, ...travelling };
