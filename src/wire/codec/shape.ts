import { LIMITS } from '../../call/limits.js';
import {
  branchesOf,
  CLASS,
  compilePattern,
  dereference,
  needsReviving,
  RULE,
  type JsonSchema,
} from '../../contract/json-schema.js';
import { classShape } from './class-shape.js';
import { isPlainObject, isRecord, LongNumber, setField } from './json.js';
import { ruleShape } from './rule-shape.js';
import { SCALARS, type Scalar } from './scalars.js';
import { unionShape } from './union-shape.js';
import { validatorFor } from './validator.js';
import type { Shape, Walk } from './walk.js';

const unchanged = (wire: unknown): unknown => wire;

/** What no schema describes may travel only if JSON carries it unchanged. */
export const PLAIN_JSON: Shape = {
  toWire(value, walk) {
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
    if (typeof value === 'number' || value instanceof LongNumber) return SCALARS.number.toWire(value, walk, {});
    if (Array.isArray(value)) return copyArray(value, walk, plainJson);
    if (isPlainObject(value)) return copyObject(value, walk, plainJson);
    return walk.expected('plain JSON', value, 'No type is declared here');
  },
  revive: unchanged,
};
const plainJson = (): Shape => PLAIN_JSON;

/** Builds the shape of a schema, once, so that no call has to read the schema again. */
export function shapeOf(root: JsonSchema): Shape {
  const built = new Map<JsonSchema, Shape>();

  function of(reference: JsonSchema | boolean | undefined): Shape {
    if (typeof reference !== 'object') return PLAIN_JSON;
    const schema = dereference(reference, root);
    let shape = built.get(schema);
    if (!shape) {
      // It is registered before its parts are built, since they may lead back to it.
      built.set(schema, (shape = { ...PLAIN_JSON }));
      Object.assign(shape, build(schema));
      if (!needsReviving(schema, root)) shape.revive = unchanged;
      if (schema[RULE]) Object.assign(shape, ruleShape({ ...shape }, validatorFor(schema, root), schema[RULE]));
    }
    return shape;
  }

  function build(schema: JsonSchema): Shape {
    if (schema.anyOf ?? schema.oneOf) return unionShape(branchesOf(schema, root), root, of);
    const kind = schema['x-type'] ?? schema.type;
    if (kind === undefined) return PLAIN_JSON;
    if (kind === 'array') return arrayShape(schema, of);
    if (schema[CLASS]) return classShape(schema, schema[CLASS], objectShape(schema, of));
    if (kind === 'object') return objectShape(schema, of);
    const scalar: Scalar = SCALARS[kind];
    return {
      toWire: (value, walk) => scalar.toWire(value, walk, schema),
      revive: (wire) => scalar.revive?.(wire as string),
    };
  }

  return of(root);
}

type ShapeOf = (schema: JsonSchema | boolean | undefined) => Shape;

function arrayShape(schema: JsonSchema, of: ShapeOf): Shape {
  const leading = (schema.prefixItems ?? []).map(of);
  const others = of(schema.items);
  const elementAt = (index: number): Shape => leading[index] ?? others;
  return {
    toWire: (value, walk) =>
      Array.isArray(value) ? copyArray(value, walk, elementAt) : walk.expected('an array', value),
    revive: (wire) => (wire as unknown[]).map((element, index) => elementAt(index).revive(element)),
  };
}

function objectShape(schema: JsonSchema, of: ShapeOf): Shape {
  const declared = new Map(Object.entries(schema.properties ?? {}).map(([property, field]) => [property, of(field)]));
  const patterned = Object.entries(schema.patternProperties ?? {}).map(
    ([pattern, field]) => [compilePattern(pattern), of(field)] as const,
  );
  const others = of(schema.additionalProperties);
  const fieldAt = (property: string): Shape =>
    declared.get(property) ?? patterned.find(([pattern]) => pattern.test(property))?.[1] ?? others;
  return {
    toWire(value, walk) {
      if (isPlainObject(value)) return copyObject(value, walk, fieldAt);
      if (declared.size === 0 || !isDataInstance(value)) return walk.expected('an object', value);
      // An instance may keep a declared field behind a getter.
      const inherited = [...declared.keys()]
        .filter((property) => !(property in Object.prototype))
        .map((property) => [property, value[property]]);
      return copyObject({ ...value, ...Object.fromEntries(inherited) } as Record<string, unknown>, walk, fieldAt);
    },
    revive(wire) {
      const fields = wire as Record<string, unknown>;
      const value: Record<string, unknown> = {};
      for (const property of Object.keys(fields)) setField(value, property, fieldAt(property).revive(fields[property]));
      return value;
    },
  };
}

function copyArray(value: readonly unknown[], walk: Walk, shapeAt: (index: number) => Shape): unknown {
  if (!mayEnter(value, walk)) return undefined;
  const copy: unknown[] = [];
  for (let index = 0; index < value.length && !walk.failed(); index++) {
    walk.path.push(index);
    const wire = shapeAt(index).toWire(value[index], walk);
    copy.push(wire);
    walk.count(wire, 1);
    walk.path.pop();
  }
  return copy;
}

function copyObject(value: Record<string, unknown>, walk: Walk, shapeAt: (property: string) => Shape): unknown {
  if (!mayEnter(value, walk)) return undefined;
  const copy: Record<string, unknown> = {};
  for (const property of Object.keys(value)) {
    const field = value[property];
    if (field === undefined) continue;
    walk.path.push(property);
    const wire = shapeAt(property).toWire(field, walk);
    setField(copy, property, wire);
    walk.count(wire, property.length + 1);
    walk.path.pop();
    if (walk.failed()) break;
  }
  return copy;
}

function mayEnter(value: object, walk: Walk): boolean {
  walk.whole ??= value;
  if (walk.path.length < LIMITS.nesting + walk.wrapping) return true;
  walk.mismatch = { path: [], text: `is nested deeper than ${LIMITS.nesting}, or contains itself`, tooLarge: true };
  return false;
}

/** An instance of a user's class, as against a Map, a Date or another built-in whose contents are not its fields. */
function isDataInstance(value: unknown): value is Record<string, unknown> {
  return isRecord(value) && Object.prototype.toString.call(value) === '[object Object]';
}
