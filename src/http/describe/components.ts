import { DEFS, type JsonSchema } from '../../contract/json-schema.js';
import { Names } from './offer.js';

/** OpenAPI 3.1 takes JSON Schema 2020-12, and AsyncAPI 3.0 takes draft 7. */
export type Dialect = '2020-12' | 'draft-07';

const ONE_SCHEMA = ['items', 'additionalProperties', 'unevaluatedProperties', 'propertyNames', 'contains', 'not'];
const SCHEMA_LISTS = ['anyOf', 'oneOf', 'allOf', 'prefixItems'];
const SCHEMA_MAPS = ['properties', 'patternProperties'];
const ANY_KEY = '^[\\s\\S]*$';

/** A reference into a document's `components.schemas`. */
export function component(name: string): JsonSchema {
  return { $ref: `#/components/schemas/${name}` };
}

/** The named schemas of one document. A contract's schemas each stand alone; here they share their types. */
export class Components {
  private readonly named = new Map<string, JsonSchema>();
  private readonly byContent = new Map<string, string>();
  private readonly names = new Names();

  /** `own` are the document's own schemas, which keep their names whatever a contract calls its types. */
  constructor(
    private readonly dialect: Dialect,
    own: Readonly<Record<string, JsonSchema>>,
  ) {
    for (const [name, schema] of Object.entries(own)) this.named.set(this.names.claim(name), schema);
  }

  get schemas(): Record<string, JsonSchema> {
    return Object.fromEntries(this.named);
  }

  /** A contract's schema as the document holds it: its titled and recursive types become references. */
  adopt(root: JsonSchema): JsonSchema {
    const { $defs, ...schema } = root;
    return this.place(schema, root);
  }

  private place(schema: JsonSchema, root: JsonSchema): JsonSchema {
    if (schema.$ref === undefined) {
      return schema.title ? this.share(schema.title, schema, root) : this.rewrite(schema, root);
    }
    const name = schema.$ref.slice(DEFS.length);
    const target = root.$defs?.[name] ?? {};
    return this.share(target.title || name, target, root);
  }

  private share(wanted: string, schema: JsonSchema, root: JsonSchema): JsonSchema {
    const content = contentOf(schema, root);
    let name = this.byContent.get(content);
    if (name === undefined) {
      name = this.names.claim(wanted);
      // Before its parts are read, since one of them may be the type itself.
      this.byContent.set(content, name);
      this.named.set(name, schema.$ref === undefined ? this.rewrite(schema, root) : this.place(schema, root));
    }
    return component(name);
  }

  private rewrite(schema: JsonSchema, root: JsonSchema): JsonSchema {
    const place = (part: unknown): unknown => (typeof part === 'object' ? this.place(part as JsonSchema, root) : part);
    const entries = Object.entries(plainRecord(schema)).map(([keyword, value]): [string, unknown] => {
      if (ONE_SCHEMA.includes(keyword)) return [keyword, place(value)];
      if (SCHEMA_LISTS.includes(keyword)) return [keyword, (value as unknown[]).map(place)];
      if (!SCHEMA_MAPS.includes(keyword)) return [keyword, value];
      return [keyword, Object.fromEntries(Object.entries(value as object).map(([key, part]) => [key, place(part)]))];
    });
    const rewritten: JsonSchema = Object.fromEntries(entries);
    return this.dialect === 'draft-07' ? olderTuple(rewritten) : rewritten;
  }
}

/** Two types are the same only if what they refer to is the same too. */
function contentOf(schema: JsonSchema, root: JsonSchema): string {
  const texts = new Set([JSON.stringify(schema)]);
  for (const text of texts) {
    for (const [, name = ''] of text.matchAll(/"\$ref":"#\/\$defs\/(\w+)"/g)) {
      texts.add(name + JSON.stringify(root.$defs?.[name]));
    }
  }
  return [...texts].join();
}

/** Generators make a map of `additionalProperties`, and most ignore `patternProperties`. */
function plainRecord(schema: JsonSchema): JsonSchema {
  const { patternProperties = {}, ...rest } = schema;
  const values = patternProperties[ANY_KEY];
  const isRecord = values && Object.keys(patternProperties).length === 1 && !schema.properties;
  return isRecord ? { ...rest, additionalProperties: values } : schema;
}

function olderTuple(schema: JsonSchema): JsonSchema {
  const { prefixItems, items, ...rest } = schema;
  if (!prefixItems) return schema;
  const tuple: Record<string, unknown> =
    prefixItems.length > 0 ? { items: prefixItems, additionalItems: items } : { items };
  return { ...rest, ...tuple };
}
