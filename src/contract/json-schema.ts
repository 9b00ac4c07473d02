/** The values that JSON has no form for. Each travels as text, and its schema says so in `x-type`. */
export type TextType = 'date' | 'bigint' | 'bytes' | 'decimal';

export type JsonKind = 'null' | 'boolean' | 'integer' | 'number' | 'string' | 'array' | 'object';

/** A class that a contract registers. Its constructor is never called. */
export type Class<Instance = object> = abstract new (...args: never) => Instance;

/** Validation by a schema's own library, such as Zod. It returns the first issue, if there is one. */
export type Rule = (value: unknown) => { path: (string | number)[]; message: string } | undefined;

/** A class or a rule is attached to a schema under a symbol, so that the schema still serialises as JSON. */
export const CLASS = Symbol.for('callbus.class');
export const RULE = Symbol.for('callbus.rule');

/** A self-contained JSON Schema (2020-12). Every `$ref` is `#/$defs/<name>`, and only the root has `$defs`. */
export interface JsonSchema {
  readonly $defs?: Readonly<Record<string, JsonSchema>>;
  readonly $ref?: string;
  readonly title?: string;
  readonly description?: string;
  readonly type?: JsonKind;
  readonly 'x-type'?: TextType;
  /** The name of the registered class whose instances these are. */
  readonly 'x-class'?: string;
  /** The schema's own library enforces more than is written here. */
  readonly 'x-refined'?: boolean;
  readonly [CLASS]?: Class;
  readonly [RULE]?: Rule;
  readonly format?: string;
  readonly pattern?: string;
  readonly const?: unknown;
  readonly enum?: readonly unknown[];
  readonly anyOf?: readonly JsonSchema[];
  readonly oneOf?: readonly JsonSchema[];
  readonly allOf?: readonly JsonSchema[];
  readonly not?: JsonSchema;
  readonly properties?: Readonly<Record<string, JsonSchema>>;
  readonly patternProperties?: Readonly<Record<string, JsonSchema>>;
  readonly additionalProperties?: JsonSchema | boolean;
  readonly required?: readonly string[];
  readonly prefixItems?: readonly JsonSchema[];
  readonly items?: JsonSchema | boolean;
  readonly [keyword: string]: unknown;
}

export const DEFS = '#/$defs/';

/** Follows references to the schema that they name. */
export function dereference(schema: JsonSchema, root: JsonSchema): JsonSchema {
  let found = schema;
  while (found.$ref !== undefined) found = root.$defs?.[found.$ref.slice(DEFS.length)] ?? {};
  return found;
}

/** The alternatives that a schema allows, with references followed and nested unions flattened. */
export function branchesOf(schema: JsonSchema, root: JsonSchema): JsonSchema[] {
  const found = dereference(schema, root);
  const branches = found.anyOf ?? found.oneOf;
  return branches ? branches.flatMap((branch) => branchesOf(branch, root)) : [found];
}

/** The only values that a schema allows, if it lists them. */
export function literalsOf(schema: JsonSchema): readonly unknown[] | undefined {
  return 'const' in schema ? [schema.const] : schema.enum;
}

/** The schema that an object's field must meet, or nothing if the field is undeclared. */
export function fieldSchema(schema: JsonSchema, property: string): JsonSchema | undefined {
  if (schema.properties && Object.hasOwn(schema.properties, property)) return schema.properties[property];
  for (const [pattern, field] of Object.entries(schema.patternProperties ?? {})) {
    if (compilePattern(pattern).test(property)) return field;
  }
  return typeof schema.additionalProperties === 'object' ? schema.additionalProperties : undefined;
}

/** The schema that an array's element must meet, or nothing if it is undeclared. */
export function elementSchema(schema: JsonSchema, index: number): JsonSchema | undefined {
  return schema.prefixItems?.[index] ?? (typeof schema.items === 'object' ? schema.items : undefined);
}

/** JSON Schema patterns are Unicode expressions, but many in use are valid only without that flag. */
export function compilePattern(pattern: string): RegExp {
  try {
    return new RegExp(pattern, 'u');
  } catch {
    return new RegExp(pattern);
  }
}

/** Whether a value of this schema can hold, at any depth, a value of a schema that passes the test. */
export function holds(schema: JsonSchema, root: JsonSchema, test: (schema: JsonSchema) => boolean): boolean {
  const seen = new Set<JsonSchema>([dereference(schema, root)]);
  for (const next of seen) {
    if (test(next)) return true;
    for (const part of partsOf(next)) seen.add(dereference(part, root));
  }
  return false;
}

function partsOf(schema: JsonSchema): JsonSchema[] {
  return [
    ...(schema.anyOf ?? []),
    ...(schema.oneOf ?? []),
    ...(schema.allOf ?? []),
    ...(schema.prefixItems ?? []),
    ...Object.values(schema.properties ?? {}),
    ...Object.values(schema.patternProperties ?? {}),
    schema.additionalProperties,
    schema.items,
  ].filter((part) => typeof part === 'object');
}

/** Whether a value of this schema differs, at any depth, from its JSON form. */
export function needsReviving(schema: JsonSchema, root: JsonSchema): boolean {
  return holds(schema, root, (part) => 'x-class' in part || (part['x-type'] ?? 'decimal') !== 'decimal');
}

/** A type's name in `argTypes` and in messages. */
export function typeName(schema: JsonSchema, root: JsonSchema = schema, depth = 0): string {
  const found = dereference(schema, root);
  const title = schema.title ?? found.title;
  if (title !== undefined) return title;
  if (depth > 8) return 'unknown';
  const branches = found.anyOf ?? found.oneOf;
  if (branches) return [...new Set(branches.map((branch) => typeName(branch, root, depth + 1)))].join('|');
  if (found.type !== 'array') return found['x-type'] ?? found.type ?? 'unknown';
  const elements = [...(found.prefixItems ?? []), ...(typeof found.items === 'object' ? [found.items] : [])];
  const element = elements.length > 0 ? typeName({ anyOf: elements }, root, depth + 1) : 'unknown';
  return element.includes('|') ? `(${element})[]` : `${element}[]`;
}
