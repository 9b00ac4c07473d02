import type { JsonSchema } from '../contract/json-schema.js';
import { isRecord } from '../wire/codec/json.js';

/** Keywords that hold a schema or a list of them, and those that hold schemas by name. */
const NESTING = new Set([
  ...['anyOf', 'oneOf', 'allOf', 'not', 'if', 'then', 'else', 'items', 'prefixItems', 'contains'],
  ...['additionalProperties', 'propertyNames', 'unevaluatedProperties', 'unevaluatedItems'],
]);
const NAMING = new Set(['properties', 'patternProperties', 'dependentSchemas', '$defs']);

/** A copy of a schema with `change` applied to every part, innermost first. Attached classes and rules are dropped. */
export function rewrite(schema: JsonSchema, change: (part: JsonSchema) => JsonSchema): JsonSchema {
  const inner = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(inner);
    return isRecord(value) ? rewrite(value, change) : value;
  };
  return change(
    mapValues(schema, (value, keyword) => {
      if (NAMING.has(keyword) && isRecord(value)) return mapValues(value, inner);
      return NESTING.has(keyword) ? inner(value) : value;
    }),
  );
}

/** Every part of a schema, itself included. */
export function partsOf(schema: JsonSchema): JsonSchema[] {
  const parts: JsonSchema[] = [];
  rewrite(schema, (part) => {
    parts.push(part);
    return part;
  });
  return parts;
}

/** The schema without these keywords, at any depth. A field that is named like one of them stays. */
export function without(schema: JsonSchema, keywords: readonly string[]): JsonSchema {
  return rewrite(schema, (part) =>
    Object.fromEntries(Object.entries(part).filter(([property]) => !keywords.includes(property))),
  );
}

/** The values of a schema that carry no undeclared field. */
export function declaredOnly(schema: JsonSchema): JsonSchema {
  return rewrite(schema, (part) => {
    const lists = Object.keys(part.properties ?? {}).length > 0 && !part.patternProperties;
    return lists ? { additionalProperties: false, ...part } : part;
  });
}

/** The schema with any value allowed in the fields that `reader` has never heard of, and so passes through unread. */
export function asReadBy(schema: JsonSchema, reader: JsonSchema): JsonSchema {
  const known = new Set(partsOf(reader).flatMap(({ properties = {} }) => Object.keys(properties)));
  return rewrite(schema, (part) => {
    if (!part.properties) return part;
    return { ...part, properties: mapValues(part.properties, (field, name) => (known.has(name) ? field : {})) };
  });
}

function mapValues<T, U>(
  record: Readonly<Record<string, T>>,
  map: (value: T, property: string) => U,
): Record<string, U> {
  return Object.fromEntries(Object.entries(record).map(([property, value]) => [property, map(value, property)]));
}
