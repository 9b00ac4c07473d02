import type { JsonSchema } from '../../contract/json-schema.js';
import type { Param, Signature } from '../../contract/signature.js';
import type { Components } from './components.js';
import { object } from './shapes.js';

/** The arguments by name, of any one overload. */
export function argumentsSchema(signatures: readonly Signature[], components: Components): JsonSchema {
  const field = ({ name, kind, schema, description, sensitive }: Param): [string, JsonSchema] => {
    const value = components.adopt(schema);
    const whole: JsonSchema = kind === 'rest' ? { type: 'array', items: value } : value;
    return [name, { ...whole, ...(description && { description }), ...(sensitive && { 'x-sensitive': true }) }];
  };
  return anyOf(
    signatures.map(({ params }) => ({
      type: 'object',
      properties: Object.fromEntries(params.map(field)),
      required: params.filter(({ kind }) => kind === 'required').map(({ name }) => name),
      additionalProperties: false,
    })),
  );
}

/** An answer with these fields, and the `result` of any one overload. */
export function successSchema(
  fields: Record<string, JsonSchema>,
  signatures: readonly Signature[],
  components: Components,
): JsonSchema {
  const results = signatures.flatMap(({ returns }) => (returns ? [components.adopt(returns)] : []));
  const result = results.length > 0 && { result: anyOf(results) };
  const argTypes: JsonSchema = { description: 'Which overload ran.', type: 'array', items: { type: 'string' } };
  const always = signatures.every(({ optionalResult }) => !optionalResult);
  return object(
    { ...fields, ...(always && result) },
    { ...(!always && result), ...(signatures.length > 1 && { argTypes }) },
  );
}

/** One schema for each declared fault: these fields, with its `code`, `name` and `data`. */
export function faultSchemas(
  fields: Record<string, JsonSchema>,
  signatures: readonly Signature[],
  components: Components,
): JsonSchema[] {
  return [...new Set(signatures.flatMap(({ faults }) => faults))].map(({ name, schema }) =>
    object({
      ...fields,
      code: { type: 'string', const: 'fault' },
      name: { type: 'string', const: name },
      ...(schema && { data: components.adopt(schema) }),
    }),
  );
}

/** Overloads may overlap, so this is never `oneOf`. */
export function anyOf(schemas: readonly JsonSchema[]): JsonSchema {
  const distinct = [...new Map(schemas.map((schema) => [JSON.stringify(schema), schema])).values()];
  return distinct.length === 1 && distinct[0] ? distinct[0] : { anyOf: distinct };
}
