import { t } from 'callbus';
import fc from 'fast-check';

const PLAIN = { noNullPrototype: true };
export const FEW = { maxLength: 4 };
const awkward = fc.constantFrom('\ud800', '\n', '"', '\\');
const text = fc.string({ unit: fc.oneof(fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }), awkward) });
const fieldName = fc.constantFrom('a', 'b', 'constructor', 'prototype', 'toJSON', 'valueOf', 'length', 'é\n', '0');
const date = fc.date({ min: new Date('0000-01-01T00:00Z'), max: new Date('9999-12-31T00:00Z'), noInvalidDate: true });
const decimal = fc.tuple(fc.bigInt(), fc.nat()).map((parts) => parts.join('.'));
const json = fc.json({ maxDepth: 2 }).map((source) => JSON.parse(source));

/** A type is a schema, with the means to make its values. */
const type = (schema, values) => ({ schema, values });
const schemasOf = (parts) => parts.map(({ schema }) => schema);
const valuesOf = (parts) => parts.map(({ values }) => values);

export const LEAVES = [
  type(t.String(), text),
  type(t.Number(), fc.double({ noNaN: true, noDefaultInfinity: true })),
  type(t.Integer(), fc.maxSafeInteger()),
  type(t.Boolean(), fc.boolean()),
  type(t.Date(), date),
  type(t.BigInt(), fc.bigInt()),
  type(t.Bytes(), fc.uint8Array()),
  type(t.Decimal(), decimal),
  type(t.Unknown(), json),
];

const arrayOf = ({ schema, values }) => type(t.Array(schema), fc.array(values, FEW));
const tupleOf = (parts) => type(t.Tuple(schemasOf(parts)), fc.tuple(...valuesOf(parts)));
const unionOf = (parts) => type(t.Union(schemasOf(parts)), fc.oneof(...valuesOf(parts)));
const literal = (value) => type(t.Literal(value), fc.constant(value));
const nullableOf = (part) => unionOf([arrayOf(part), type(t.Null(), fc.constant(null))]);
const taggedOf = (parts) => unionOf(parts.map((value, at) => objectOf({ value, kind: literal(`k${at}`) })));

function recordOf({ schema, values }) {
  const entries = fc.array(fc.tuple(fc.oneof(text, fieldName, fc.constant('__proto__')), values), FEW);
  return type(t.Record(t.String(), schema), entries.map(Object.fromEntries));
}

function objectOf(fields, optional = []) {
  const by = (pick) => Object.fromEntries(Object.entries(fields).map(([name, part]) => [name, pick(part, name)]));
  const requiredKeys = Object.keys(fields).filter((name) => !optional.includes(name));
  const schemas = by(({ schema }, name) => (optional.includes(name) ? t.Optional(schema) : schema));
  const values = by((part) => part.values);
  return type(t.Object(schemas), fc.record(values, { ...PLAIN, requiredKeys }));
}

function treeOf({ schema, values }) {
  const leaf = fc.record({ leaf: values }, PLAIN);
  const { tree } = fc.letrec((tie) => ({ tree: fc.oneof({ maxDepth: 3 }, leaf, fc.array(tie('tree'), FEW)) }));
  const Tree = t.Recursive((Self) => t.Union([t.Object({ leaf: schema }), t.Array(Self)]));
  return type(Tree, tree);
}

function around(part) {
  const some = fc.array(part, { minLength: 2, maxLength: 3 });
  const fields = fc.dictionary(fieldName, part, { maxKeys: 4 });
  return fc.oneof(
    ...[arrayOf, recordOf, treeOf, nullableOf].map((wrap) => part.map(wrap)),
    ...[tupleOf, taggedOf].map((join) => some.map(join)),
    fc.tuple(fields, fc.array(fieldName)).map((parts) => objectOf(...parts)),
  );
}

const leaves = fc.constantFrom(...LEAVES);

/** Any type of up to two levels around its leaves. */
export const types = around(fc.oneof(leaves, around(leaves)));
