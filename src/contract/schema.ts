import { Kind, TransformKind, type Static, type TSchema } from '@sinclair/typebox';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { formatNames } from 'ajv-formats/dist/formats.js';
import { didYouMean } from '../util/text.js';
import { classSchema, FIELDS } from './class.js';
import { mergeIntersection } from './intersection.js';
import {
  CLASS,
  compilePattern,
  DEFS,
  dereference,
  RULE,
  type Class,
  type JsonKind,
  type JsonSchema,
  type Rule,
} from './json-schema.js';
import { exportStandard, isStandard, ruleOf, undefinedIn, type StandardSchema } from './standard.js';
import { refuseAmbiguousUnions } from './unions.js';

/** What a contract accepts as a type: a schema made with `t`, or with Zod, Valibot or ArkType. */
export type Schema = TSchema | StandardSchema;

/** The TypeScript type of a schema's values. */
export type Infer<S extends Schema> = S extends TSchema
  ? Static<S>
  : S extends StandardSchemaV1
    ? StandardSchemaV1.InferOutput<S>
    : never;

type Draft = Record<string | symbol, unknown>;

const JSON_KINDS: readonly unknown[] = ['null', 'boolean', 'integer', 'number', 'string', 'array', 'object'];
const ONE_SCHEMA = ['items', 'additionalProperties', 'unevaluatedProperties', 'propertyNames', 'contains', 'not'];
const SCHEMA_LISTS = ['anyOf', 'oneOf', 'allOf', 'prefixItems'];
const SCHEMA_MAPS = ['properties', 'patternProperties'];
const DROPPED = ['$id', '$schema', '$defs', 'definitions', 'additionalItems'];
/** TypeBox's pattern for a record's keys. It would let a key with a line break through unchecked. */
const ANY_KEY = '^(.*)$';
/** Constraints that mean nothing to text, so that a date, bigint, decimal or bytes would pass them unchecked. */
const NUMERIC = /^((exclusiveM|m)(in|ax)imum|multipleOf)(Timestamp)?$/;
const REMEDIES: Record<string, string> = {
  Date: 'Use t.Date() from callbus.',
  bigint: 'Use t.BigInt() from callbus.',
  Uint8Array: 'Use t.Bytes().',
  RegExp: 'Use t.String({ pattern }).',
  undefined: 'Use t.Optional() for a field, or param.optional() for a parameter.',
};

/** Turns a user's schema into the one form that the rest of callbus reads, or says why it cannot travel. */
export function toJsonSchema(source: Schema, where: string): JsonSchema {
  const schema = new Converter(where).root(source);
  refuseAmbiguousUnions(schema, where);
  return schema;
}

/** Takes `undefined` out of a result's type. `schema` is absent if nothing else is left. */
export function splitUndefined(source: Schema | undefined): { schema: Schema | undefined; optional: boolean } {
  if (isStandard(source)) {
    const { only, allowed } = undefinedIn(source);
    return { schema: only ? undefined : source, optional: allowed };
  }
  const isNothing = (schema: TSchema): boolean => schema.type === 'void' || schema.type === 'undefined';
  if (source === undefined || isNothing(source)) return { schema: undefined, optional: true };
  const branches = (source.anyOf ?? []) as TSchema[];
  const rest = branches.filter((branch) => !isNothing(branch));
  if (rest.length === branches.length) return { schema: source, optional: false };
  return { schema: rest.length > 1 ? { ...source, anyOf: rest } : rest[0], optional: true };
}

class Converter {
  /** What a `$ref` may name, by the text that names it. */
  private readonly targets = new Map<string, Draft>();
  private readonly names = new Map<Draft, string>();
  private readonly defs: Record<string, JsonSchema> = {};
  /** What is being read is another library's export. */
  private foreign = false;

  constructor(private readonly where: string) {}

  root(source: unknown): JsonSchema {
    if (isDraft(source)) this.targets.set('#', source);
    const schema = this.convert(source);
    for (const name of this.names.values()) this.refuseEmptyCycle({ $ref: DEFS + name }, []);
    return this.names.size > 0 ? { ...schema, $defs: this.defs } : schema;
  }

  private convert(source: unknown): JsonSchema {
    if (typeof source === 'boolean') return source ? {} : { not: {} };
    if (isStandard(source)) return this.standard(source);
    if (!isDraft(source)) this.refuse(`a type must be a schema such as t.String(), but got ${typeof source}.`);
    this.check(source);
    this.noteTargets(source);
    if (typeof source.$ref === 'string') return this.reference(source.$ref);
    if (CLASS in source) return this.registered(source);
    if (Array.isArray(source.type)) {
      const { title, description, type, ...rest } = source;
      return this.convert({ title, description, anyOf: type.map((one: unknown) => ({ ...rest, type: one })) });
    }

    const draft: Draft = Object.fromEntries(
      Object.entries(source).filter(([keyword, value]) => value !== undefined && !DROPPED.includes(keyword)),
    );
    if (Array.isArray(source.items)) {
      Object.assign(draft, { prefixItems: source.items, items: source.additionalItems ?? true });
    }
    for (const key of ONE_SCHEMA) if (isDraft(draft[key])) draft[key] = this.convert(draft[key]);
    for (const key of SCHEMA_LISTS) {
      if (Array.isArray(draft[key])) draft[key] = draft[key].map((part) => this.convert(part));
    }
    for (const key of SCHEMA_MAPS) {
      if (!isDraft(draft[key])) continue;
      draft[key] = Object.fromEntries(Object.entries(draft[key]).map(([name, part]) => [name, this.convert(part)]));
    }
    if (isDraft(draft.patternProperties) && ANY_KEY in draft.patternProperties) {
      const { [ANY_KEY]: values, ...others } = draft.patternProperties;
      draft.patternProperties = { ...others, '^[\\s\\S]*$': values };
    }
    const kind = draft.type ?? kindOfLiterals('const' in draft ? [draft.const] : draft.enum);
    if (kind !== undefined) draft.type = kind;
    const schema = draft as JsonSchema;
    return schema.allOf ? mergeIntersection(schema, this.defs, (reason) => this.refuse(reason)) : schema;
  }

  private standard(source: StandardSchema): JsonSchema {
    // A copy, since an export may itself carry "~standard".
    const exported = { ...exportStandard(source, (reason) => this.refuse(reason)) };
    const outer = this.targets.get('#');
    this.targets.set('#', exported);
    this.foreign = true;
    const schema = this.convert(exported);
    this.foreign = false;
    if (outer) this.targets.set('#', outer);
    this.refuseEmptyCycle(schema, []);
    return this.withRule(schema, ruleOf(source));
  }

  /** The rule goes on each branch of a union, since unions are flattened when they are read. */
  private withRule(reference: JsonSchema, rule: Rule): JsonSchema {
    const schema = dereference(reference, { $defs: this.defs });
    const keyword = schema.anyOf ? 'anyOf' : 'oneOf';
    const branches = schema[keyword]?.map((branch) => this.withRule(branch, rule));
    return branches ? { ...schema, [keyword]: branches } : { ...schema, [RULE]: rule };
  }

  private registered(source: Draft): JsonSchema {
    const type = source[CLASS] as Class | undefined;
    const fields = dereference(this.convert((source[FIELDS] as () => unknown)()), { $defs: this.defs });
    const name = typeof source.title === 'string' ? source.title : (type?.name ?? '');
    return classSchema(type as Class, name, fields, (reason) => this.refuse(reason));
  }

  private check(source: Draft): void {
    const { type, format, pattern } = source;
    if (TransformKind in source) this.refuse('a transform would change the value on its way. Use the plain type.');
    if (this.foreign && 'default' in source)
      this.refuse('a default would change the value on its way. Make it optional.');
    if (typeof type === 'string' && !JSON_KINDS.includes(type)) {
      this.refuse(`a ${type} cannot travel. ${REMEDIES[type] ?? 'Pass plain data instead.'}`);
    }
    for (const [keyword, value] of Object.entries(source)) {
      if (typeof source['x-type'] === 'string' && value !== undefined && NUMERIC.test(keyword)) {
        this.refuse(`"${keyword}" is not enforced on a ${source['x-type']}. Put the rule in the method's "check".`);
      }
      if (typeof value === 'bigint') this.refuse(`"${keyword}" is a bigint, but a contract is JSON. Write it as text.`);
    }
    if (isDraft(source.properties) && Object.hasOwn(source.properties, '__proto__')) {
      this.refuse('a field cannot be called "__proto__". Rename it, or use t.Record().');
    }
    if (Kind in source && typeof format === 'string' && !(formatNames as string[]).includes(format)) {
      this.refuse(`there is no format "${format}".${didYouMean(format, formatNames)}`);
    }
    try {
      if (typeof pattern === 'string') compilePattern(pattern);
    } catch {
      this.refuse(`the pattern ${JSON.stringify(pattern)} is not a regular expression.`);
    }
  }

  private noteTargets(source: Draft): void {
    if (typeof source.$id === 'string') this.targets.set(source.$id, source);
    for (const keyword of ['$defs', 'definitions']) {
      for (const [name, def] of Object.entries(isDraft(source[keyword]) ? source[keyword] : {})) {
        if (!isDraft(def)) continue;
        this.targets.set(`#/${keyword}/${name}`, def);
        if (typeof def.$id === 'string') this.targets.set(def.$id, def);
      }
    }
  }

  private reference(ref: string): JsonSchema {
    const target = this.targets.get(ref) ?? this.targets.get(decodeURIComponent(ref));
    if (!target) this.refuse(`the reference "${ref}" leads nowhere. Use the schema itself, or t.Recursive().`);
    let name = this.names.get(target);
    if (name === undefined) {
      // TypeBox numbers recursive types in the order that modules load, which must not show in a snapshot.
      const given = typeof target.title === 'string' ? target.title : (ref.split('/').pop() ?? '');
      const base = /^(T\d+|#)$/.test(given) ? 'Self' : given.replace(/\W/g, '_');
      name = [...this.names.values()].includes(base) ? `${base}${this.names.size}` : base;
      this.names.set(target, name);
      this.defs[name] = this.convert(target);
    }
    return { $ref: DEFS + name };
  }

  private refuseEmptyCycle(schema: JsonSchema, trail: readonly string[]): void {
    if (schema.$ref === undefined) {
      for (const branch of schema.anyOf ?? schema.oneOf ?? []) this.refuseEmptyCycle(branch, trail);
      return;
    }
    if (trail.includes(schema.$ref)) this.refuse('the type is defined as itself. Recurse through an object or array.');
    this.refuseEmptyCycle(this.defs[schema.$ref.slice(DEFS.length)] ?? {}, [...trail, schema.$ref]);
  }

  private refuse(reason: string): never {
    throw new TypeError(`${this.where}: ${reason}`);
  }
}

function isDraft(value: unknown): value is Draft {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function kindOfLiterals(literals: unknown): JsonKind | undefined {
  if (!Array.isArray(literals)) return undefined;
  const [kind, ...others] = new Set(literals.map((literal) => (literal === null ? 'null' : typeof literal)));
  return others.length === 0 && kind !== 'object' && JSON_KINDS.includes(kind) ? (kind as JsonKind) : undefined;
}
