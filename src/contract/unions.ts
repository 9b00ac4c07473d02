import {
  branchesOf,
  CLASS,
  elementSchema,
  fieldSchema,
  holds,
  literalsOf,
  needsReviving,
  typeName,
  type JsonSchema,
} from './json-schema.js';

/** Refuses a union in which one JSON value could mean two things, such as `string | Date`. */
export function refuseAmbiguousUnions(root: JsonSchema, where: string): void {
  holds(root, root, (schema) => {
    if (!(schema.anyOf ?? schema.oneOf) || !needsReviving(schema, root)) return false;
    const branches = branchesOf(schema, root);
    for (const [index, a] of branches.entries()) {
      const b = branches.slice(index + 1).find((other) => confusable(a, other, root, []));
      if (!b) continue;
      throw new TypeError(
        `${where}: JSON cannot tell ${typeName(a, root)} from ${typeName(b, root)} in this union, because dates, ` +
          `bigints and bytes travel as text. Make each an object with a literal field such as "kind".`,
      );
    }
    return false;
  });
}

type Pair = readonly [JsonSchema, JsonSchema];

/** Whether some JSON value fits both schemas, and is read differently by them. */
function confusable(a: JsonSchema, b: JsonSchema, root: JsonSchema, seen: Pair[]): boolean {
  if (a === b || seen.some(([x, y]) => x === a && y === b)) return false;
  seen.push([a, b]);
  if (!needsReviving(a, root) && !needsReviving(b, root)) return false;
  if (disjoint(a, b, root)) return false;
  if (a.type === undefined || b.type === undefined) return true;
  if (a[CLASS] && b[CLASS] && a[CLASS] !== b[CLASS]) return true;
  if (a.type === 'string') return a['x-type'] !== b['x-type'];
  return sharedParts(a, b).some(([x, y]) =>
    branchesOf(x, root).some((p) => branchesOf(y, root).some((q) => confusable(p, q, root, seen))),
  );
}

/** Whether the two surely have no JSON value in common, judging by kinds, literals and required fields. */
function disjoint(a: JsonSchema, b: JsonSchema, root: JsonSchema, depth = 0): boolean {
  const kind = ({ type }: JsonSchema): string | undefined => (type === 'integer' ? 'number' : type);
  if (a.type !== undefined && b.type !== undefined && kind(a) !== kind(b)) return true;
  if (a['x-class'] && b['x-class'] && a['x-class'] !== b['x-class']) return true;
  if (excludesLiterals(a, b) || excludesLiterals(b, a)) return true;
  if (lacksRequired(a, b) || lacksRequired(b, a)) return true;
  if (depth > 2) return false;
  const always = (x: JsonSchema | undefined, y: JsonSchema | undefined): boolean =>
    !!x && !!y && branchesOf(x, root).every((p) => branchesOf(y, root).every((q) => disjoint(p, q, root, depth + 1)));
  if (a.type === 'array') return a.prefixItems?.some((x, index) => always(x, b.prefixItems?.[index])) ?? false;
  return [...(a.required ?? []), ...(b.required ?? [])].some((property) =>
    always(fieldSchema(a, property), fieldSchema(b, property)),
  );
}

function excludesLiterals(a: JsonSchema, b: JsonSchema): boolean {
  const others = literalsOf(b);
  const couldFit = (literal: unknown): boolean => {
    if (others) return others.includes(literal);
    if (b['x-type'] === 'bytes') return typeof literal === 'string';
    return b['x-type'] === undefined || /^-?\d/.test(String(literal));
  };
  return literalsOf(a)?.some(couldFit) === false;
}

/** Whether each requires a field that the other does not declare, or `a` requires one that `b` forbids. */
function lacksRequired(a: JsonSchema, b: JsonSchema): boolean {
  const unknownTo = (x: JsonSchema, y: JsonSchema): boolean =>
    (x.required ?? []).some((property) => !fieldSchema(y, property));
  return unknownTo(a, b) && (b.additionalProperties === false || unknownTo(b, a));
}

function sharedParts(a: JsonSchema, b: JsonSchema): Pair[] {
  const pairs: (readonly [JsonSchema | undefined, JsonSchema | undefined])[] = [];
  if (a.type === 'array') {
    const length = Math.max(a.prefixItems?.length ?? 0, b.prefixItems?.length ?? 0);
    for (let index = 0; index <= length; index++) pairs.push([elementSchema(a, index), elementSchema(b, index)]);
  } else {
    // The name "0" stands for any property of a record.
    const properties = new Set([...Object.keys(a.properties ?? {}), ...Object.keys(b.properties ?? {}), '0']);
    for (const property of properties) pairs.push([fieldSchema(a, property), fieldSchema(b, property)]);
  }
  return pairs.filter((pair): pair is Pair => pair[0] !== undefined && pair[1] !== undefined);
}
