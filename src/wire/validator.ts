import { Ajv2020, type ErrorObject, type ValidateFunction } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import { didYouMean } from '../call/text.js';
import { compilePattern, type JsonSchema } from '../contract/json-schema.js';
import { describeValue, type Mismatch } from './walk.js';

/** Holds a wire value to its schema. */
export type Validator = (wire: unknown, secret?: boolean) => Mismatch | undefined;

let ajv: Ajv2020 | undefined;

/** The schema is compiled when the first value comes, so a method that is never called costs nothing. */
export function validatorFor(schema: JsonSchema, root: JsonSchema = schema): Validator {
  let validate: ValidateFunction | undefined;
  return (wire, secret = false) => {
    validate ??= compile(root.$defs ? { ...schema, $defs: root.$defs } : schema);
    if (validate(wire)) return undefined;
    // The last error is the outermost; those before it come from the branches of a union.
    return explain(validate.errors?.at(-1) as ErrorObject, wire, secret);
  };
}

function compile(schema: JsonSchema): ValidateFunction {
  ajv ??= formats.default(
    new Ajv2020({
      strict: false,
      meta: false,
      validateSchema: false,
      logger: false,
      ownProperties: true,
      verbose: true,
      multipleOfPrecision: 9,
      code: { regExp: Object.assign((pattern: string) => compilePattern(pattern), { code: 'compilePattern' }) },
    }),
  );
  const validate = ajv.compile(schema);
  ajv.removeSchema(schema);
  return validate;
}

function explain(error: ErrorObject, wire: unknown, secret: boolean): Mismatch {
  const path = stepsTo(error.instancePath, wire);
  const params = error.params as Record<string, unknown>;
  const got = `, but got ${describeValue(error.data, secret)}`;
  switch (error.keyword) {
    case 'required':
      return { path: [...path, String(params.missingProperty)], text: 'is missing' };
    case 'additionalProperties':
    case 'unevaluatedProperties': {
      const key = String(params.additionalProperty ?? params.unevaluatedProperty);
      const declared = Object.keys((error.parentSchema as JsonSchema | undefined)?.properties ?? {});
      return { path: [...path, key], text: `is not a field of its type.${didYouMean(key, declared)}` };
    }
    case 'const':
      return { path, text: `must be ${JSON.stringify(params.allowedValue)}${got}` };
    case 'enum':
      return { path, text: `must be ${listLiterals(params.allowedValues as unknown[])}${got}` };
    case 'format':
      return { path, text: `must be a valid ${String(params.format)}${got}` };
    case 'not':
      return { path, text: `is not allowed to be ${describeValue(error.data, secret)}` };
    default: {
      const text = (error.message ?? 'is not valid').replace('NOT', 'not');
      return { path, text: typeof error.data === 'object' && error.data !== null ? text : text + got };
    }
  }
}

/** `"a"`, or `one of "a", "b"`. */
export function listLiterals(literals: readonly unknown[]): string {
  const shown = literals.slice(0, 12).map((literal) => JSON.stringify(literal));
  return `${literals.length > 1 ? 'one of ' : ''}${shown.join(', ')}${literals.length > shown.length ? ', …' : ''}`;
}

function stepsTo(pointer: string, wire: unknown): (string | number)[] {
  let here = wire;
  return pointer
    .split('/')
    .slice(1)
    .map((escaped) => {
      const key = escaped.replaceAll('~1', '/').replaceAll('~0', '~');
      const step = Array.isArray(here) ? Number(key) : key;
      here = (here as Record<string, unknown>)[key];
      return step;
    });
}
