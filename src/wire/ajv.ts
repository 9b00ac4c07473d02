import { Ajv2020, type ValidateFunction } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import { fullFormats } from 'ajv-formats/dist/formats.js';
import { compilePattern, type JsonSchema } from '../contract/json-schema.js';
import { isRecord } from './json.js';

type Test = (value: unknown) => boolean;
type Defs = NonNullable<JsonSchema['$defs']>;

const UNIONS = { anyOf: 'must match a schema in anyOf', oneOf: 'must match exactly one schema in oneOf' };

/** The format `url`, without a needless alternative that takes quadratic time. So would a space after many `@`. */
const WEB_ADDRESS = new RegExp((fullFormats.url as RegExp).source.replace('(?::\\S*)?@', '@'), 'iu');

let plain: Ajv2020 | undefined;
let recursive: Ajv2020 | undefined;
const unions = new WeakMap<Defs, Map<readonly JsonSchema[], Test>>();

/** Where there are `defs`, verdicts on objects are remembered: a value must not change once it has been validated. */
export function compileSchema(part: JsonSchema, defs: Defs | undefined): ValidateFunction {
  const schema = defs ? { ...part, $defs: defs } : part;
  // Only ajv's own unions tell it which fields they have evaluated.
  const remembers = defs !== undefined && !JSON.stringify(schema).includes('"unevaluated');
  const ajv = remembers ? (recursive ??= withRememberingUnions(createAjv())) : (plain ??= createAjv());
  const validate = ajv.compile(schema);
  ajv.removeSchema(schema);
  return validate;
}

function createAjv(): Ajv2020 {
  const created = new Ajv2020({
    strict: false,
    meta: false,
    validateSchema: false,
    logger: false,
    ownProperties: true,
    verbose: true,
    multipleOfPrecision: 9,
    code: { regExp: Object.assign((pattern: string) => compilePattern(pattern), { code: 'compilePattern' }) },
  });
  formats.default(created);
  created.addFormat('url', (text) => !/\s/.test(text) && WEB_ADDRESS.test(text));
  // ajv's own comparison takes quadratic time, and throws on an object with a field called "valueOf".
  created.removeKeyword('uniqueItems').addKeyword({
    keyword: 'uniqueItems',
    type: 'array',
    errors: false,
    validate: (wanted: boolean, items: unknown[]) => !wanted || new Set(items.map(fingerprint)).size === items.length,
  });
  return created;
}

/** The same text for equal values, whatever the order of their fields. */
function fingerprint(value: unknown): string {
  return JSON.stringify(value, (_key, part: unknown) =>
    isRecord(part) ? Object.fromEntries(Object.entries(part).sort(([a], [b]) => (a < b ? -1 : 1))) : part,
  );
}

/** ajv tries each branch on the whole value, which in a recursive type doubles the time with each level. */
function withRememberingUnions(ajv: Ajv2020): Ajv2020 {
  for (const [keyword, message] of Object.entries(UNIONS)) {
    ajv.removeKeyword(keyword).addKeyword({
      keyword,
      errors: false,
      error: { message },
      compile(branches: readonly JsonSchema[], _parent, { schemaEnv }): Test {
        const defs = (schemaEnv.root.schema as JsonSchema).$defs as Defs;
        const known = unions.get(defs) ?? new Map<readonly JsonSchema[], Test>();
        const test = known.get(branches) ?? unionTest(branches, defs, keyword === 'oneOf');
        unions.set(defs, known.set(branches, test));
        return test;
      },
    });
  }
  return ajv;
}

function unionTest(branches: readonly JsonSchema[], defs: Defs, exactlyOne: boolean): Test {
  const verdicts = new WeakMap<object, boolean>();
  let tests: Test[] | undefined;
  const judge: Test = (value) => {
    // Not before the first value, since a branch may lead back to this union.
    tests ??= branches.map((branch) => compileSchema(branch, defs));
    return exactlyOne ? tests.filter((test) => test(value)).length === 1 : tests.some((test) => test(value));
  };
  return (value) => {
    if (typeof value !== 'object' || value === null) return judge(value);
    const verdict = verdicts.get(value) ?? judge(value);
    verdicts.set(value, verdict);
    return verdict;
  };
}
