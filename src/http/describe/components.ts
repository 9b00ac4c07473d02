import { DEFS, type JsonSchema } from '../../contract/json-schema.js';
import { UniqueNames } from './offer.js';
import { component } from './shapes.js';

/** OpenAPI 3.1 takes JSON Schema 2020-12, and AsyncAPI 3.0 takes draft 7. */
export type Dialect = '2020-12' | 'draft-07';

const ONE_SCHEMA = ['items', 'additionalProperties', 'unevaluatedProperties', 'propertyNames', 'contains', 'not'];
const SCHEMA_LISTS = ['anyOf', 'oneOf', 'allOf', 'prefixItems'];
const SCHEMA_MAPS = ['properties', 'patternProperties'];
const ANY_PROPERTY = '^[\\s\\S]*$';

/** The named schemas of one document. A type that several contracts' schemas define is stored once. */
export class Components {
  readonly #dialect: Dialect;
  readonly #named = new Map<string, JsonSchema>();
  readonly #byContent = new Map<string, string>();
  readonly #names = new UniqueNames();

  /** `own` are the document's own schemas, which keep their names whatever a contract calls its types. */
  constructor(dialect: Dialect, own: Readonly<Record<string, JsonSchema>>) {
    this.#dialect = dialect;
    for (const [name, schema] of Object.entries(own)) this.#named.set(this.#names.reserve(name), schema);
  }

  get schemas(): Record<string, JsonSchema> {
    return Object.fromEntries(this.#named);
  }

  /** A contract's schema as the document holds it: its titled and recursive types become references. */
  adopt(root: JsonSchema): JsonSchema {
    const { $defs, ...schema } = root;
    return this.#place(schema, root);
  }

  #place(schema: JsonSchema, root: JsonSchema): JsonSchema {
    if (schema.$ref === undefined) {
      return schema.title ? this.#share(schema.title, schema, root) : this.#rewrite(schema, root);
    }
    const name = schema.$ref.slice(DEFS.length);
    const target = root.$defs?.[name] ?? {};
    return this.#share(target.title || name, target, root);
  }

  #share(wanted: string, schema: JsonSchema, root: JsonSchema): JsonSchema {
    const content = contentOf(schema, root);
    let name = this.#byContent.get(content);
    if (name === undefined) {
      name = this.#names.reserve(wanted);
      // The name is registered before the parts are read, so that a recursive type does not loop for ever.
      this.#byContent.set(content, name);
      this.#named.set(name, schema.$ref === undefined ? this.#rewrite(schema, root) : this.#place(schema, root));
    }
    return component(name);
  }

  #rewrite(schema: JsonSchema, root: JsonSchema): JsonSchema {
    const place = (part: unknown): unknown => (typeof part === 'object' ? this.#place(part as JsonSchema, root) : part);
    const entries = Object.entries(plainRecord(schema)).map(([keyword, value]): [string, unknown] => {
      if (ONE_SCHEMA.includes(keyword)) return [keyword, place(value)];
      if (SCHEMA_LISTS.includes(keyword)) return [keyword, (value as unknown[]).map(place)];
      if (!SCHEMA_MAPS.includes(keyword)) return [keyword, value];
      return [keyword, Object.fromEntries(Object.entries(value as object).map(([name, part]) => [name, place(part)]))];
    });
    const rewritten: JsonSchema = Object.fromEntries(entries);
    return this.#dialect === 'draft-07' ? draft07Tuple(rewritten) : rewritten;
  }
}

/** A type's identity: its JSON and that of everything that it refers to, since one name can mean different types. */
function contentOf(schema: JsonSchema, root: JsonSchema): string {
  const texts = new Set([JSON.stringify(schema)]);
  for (const text of texts) {
    for (const [, name = ''] of text.matchAll(/"\$ref":"#\/\$defs\/(\w+)"/g)) {
      texts.add(name + JSON.stringify(root.$defs?.[name]));
    }
  }
  return [...texts].join();
}

/** Writes a record with `additionalProperties`, since most client generators ignore `patternProperties`. */
function plainRecord(schema: JsonSchema): JsonSchema {
  const { patternProperties = {}, ...rest } = schema;
  const values = patternProperties[ANY_PROPERTY];
  const isRecord = values && Object.keys(patternProperties).length === 1 && !schema.properties;
  return isRecord ? { ...rest, additionalProperties: values } : schema;
}

function draft07Tuple(schema: JsonSchema): JsonSchema {
  const { prefixItems, items, ...rest } = schema;
  if (!prefixItems) return schema;
  const tuple: Record<string, unknown> =
    prefixItems.length > 0 ? { items: prefixItems, additionalItems: items } : { items };
  return { ...rest, ...tuple };
}
