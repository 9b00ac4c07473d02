import { _, Name, type Ajv2020, type KeywordCxt, type SchemaCxt, type ValidateFunction } from 'ajv/dist/2020.js';
import type { JsonSchema } from '../../contract/json-schema.js';

export type Defs = NonNullable<JsonSchema['$defs']>;

/**
 * The fields and the number of items that a union's passing branches looked at, where true means all of them.
 * `unevaluatedProperties` and `unevaluatedItems` apply to the rest.
 */
interface Evaluated {
  readonly props?: true | Readonly<Record<string, true | undefined>> | undefined;
  readonly items?: true | number | undefined;
}

/** False if the value does not belong to the union. */
type Test = (value: unknown) => Evaluated | false;

const UNIONS = { anyOf: 'must match a schema in anyOf', oneOf: 'must match exactly one schema in oneOf' };
const NOTHING: Evaluated = {};

/**
 * Replaces ajv's `anyOf` and `oneOf` with versions that cache their result for each object. ajv tries each branch on
 * the whole value, which in a recursive type doubles the time with each level. With `annotates` they also tell ajv
 * which fields and items they evaluated, for which every branch must be tried.
 */
export function withMemoizedUnions(
  ajv: Ajv2020,
  annotates: boolean,
  compile: (ajv: Ajv2020, schema: JsonSchema) => ValidateFunction,
): Ajv2020 {
  const unions = new WeakMap<Defs, Map<readonly JsonSchema[], Test>>();

  function testFor(branches: readonly JsonSchema[], $defs: Defs, exactlyOne: boolean): Test {
    const known = unions.get($defs) ?? new Map<readonly JsonSchema[], Test>();
    let validators: ValidateFunction[] | undefined;
    const evaluate: Test = (value) => {
      // The branches are compiled on first use, since one of them may lead back to this union.
      validators ??= branches.map((branch) => compile(ajv, { ...branch, $defs }));
      if (!annotates && !exactlyOne) return validators.some((validate) => validate(value)) && NOTHING;
      const passed = validators.flatMap((validate) => (validate(value) ? [{ ...validate.evaluated }] : []));
      return (exactlyOne ? passed.length === 1 : passed.length > 0) && passed.reduce(merge, NOTHING);
    };
    const test = known.get(branches) ?? memoized(evaluate);
    unions.set($defs, known.set(branches, test));
    return test;
  }

  for (const [keyword, message] of Object.entries(UNIONS)) {
    ajv.removeKeyword(keyword).addKeyword({
      keyword,
      error: { message },
      code(cxt): void {
        const { gen, data, it } = cxt;
        const defs = (it.schemaEnv.root.schema as JsonSchema).$defs as Defs;
        const test = gen.scopeValue('keyword', { ref: testFor(cxt.schema as JsonSchema[], defs, keyword === 'oneOf') });
        const result = gen.const('result', _`${test}(${data})`);
        if (annotates) reportEvaluated(cxt, result);
        cxt.pass(result);
      },
    });
  }
  return ajv;
}

function memoized(evaluate: Test): Test {
  const results = new WeakMap<object, Evaluated | false>();
  return (value) => {
    if (typeof value !== 'object' || value === null) return evaluate(value);
    const result = results.get(value) ?? evaluate(value);
    results.set(value, result);
    return result;
  };
}

function merge(a: Evaluated, b: Evaluated): Evaluated {
  return {
    props: a.props === true || b.props === true || { ...a.props, ...b.props },
    items: a.items === true || b.items === true || Math.max(a.items ?? 0, b.items ?? 0),
  };
}

function reportEvaluated(cxt: KeywordCxt, result: Name): void {
  // ajv adds to the object that it is given, so it gets a copy of the remembered one.
  const props = cxt.gen.var('props', _`${result}.props === true || { ...${result}.props }`);
  // Where the count is known only at run time, ajv compares it with the array's length, and would read true as 1.
  const items = cxt.gen.var('items', _`${result}.items === true ? Infinity : ${result}.items`);
  cxt.mergeEvaluated({ props, items } as SchemaCxt, Name);
}
