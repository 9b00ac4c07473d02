import { toStandardJsonSchema as valibot } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { contract, method, t } from 'callbus';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { refusal, wireFor } from '../wire/carry.js';

const even = (n) => n % 2n === 0n;

test.each([
  ['Zod', z.object({ at: z.date().min(new Date(0)), n: z.bigint().refine(even), raw: z.instanceof(Uint8Array) })],
  [
    'Valibot',
    valibot(
      v.object({
        at: v.pipe(v.date(), v.minValue(new Date(0))),
        n: v.pipe(v.bigint(), v.check(even)),
        raw: v.instance(Uint8Array),
      }),
    ),
  ],
  ['ArkType', type({ at: 'Date>=0', n: type('bigint').narrow(even), raw: 'TypedArray.Uint8' })],
])('%s values arrive whole, and refinements run at both ends', (_name, schema) => {
  const wire = wireFor(schema);
  const value = { at: new Date(1), n: 2n ** 70n, raw: new Uint8Array([1]), undeclared: [1] };
  expect(wire.pass(value)).toStrictEqual(value);
  expect(refusal(() => wire.pass({ ...value, n: 1n }))).toContain('"x.n" is not valid');
  expect(refusal(() => wire.pass({ ...value, at: new Date(-1) }))).toContain('"x.at" is not valid');
  expect(refusal(() => wire.post('{"at":"2020-01-01T00:00:00Z","n":"1","raw":""}'))).toContain('"x.n" is not valid');
});

test("Zod's recursion, unions, intersections and wrappers carry dates", () => {
  const Tree = z.object({ at: z.date().nullable().optional(), kids: z.lazy(() => z.array(Tree)) });
  const tree = { at: null, kids: [{ at: new Date(1), kids: [] }] };
  expect(wireFor(Tree).pass(tree)).toStrictEqual(tree);
  expect(wireFor(t.Array(Tree)).pass([tree])).toStrictEqual([tree]);
  const both = { a: new Date(1), b: { k: [1n] } };
  const Both = z.object({ a: z.date() }).and(z.object({ b: z.record(z.string(), z.tuple([z.int64()])) }));
  expect(wireFor(Both).pass(both)).toStrictEqual(both);
  const branches = [z.object({ k: z.literal('a'), at: z.date() }), z.object({ k: z.literal('b') })];
  const union = wireFor(z.discriminatedUnion('k', branches).refine(({ k }) => k === 'a', 'only a'));
  expect(refusal(() => union.pass({ k: 'a' }))).toContain('"x.at" is missing');
  expect(refusal(() => union.pass({ k: 'b' }))).toContain('is not valid: only a');
  expect(wireFor(z.string().regex(/^a$/i)).pass('A')).toBe('A');
});

test("a library's message about a sensitive value is withheld", () => {
  const wire = wireFor(
    valibot(
      v.pipe(
        v.string(),
        v.check(() => false),
      ),
    ),
    { sensitive: true },
  );
  expect(refusal(() => wire.pass('hunter2'))).toBe('invalid_arguments: a.B.f: argument "x" is not valid.');
});

test('a result may be void or optional', () => {
  const signature = (returns) => contract('a.B', { f: method({ returns }) }).methods.f[0];
  expect(signature(z.void()).returns).toBeUndefined();
  expect([z.date().optional(), z.date()].map((one) => signature(one).optionalResult)).toEqual([true, false]);
});

test.each(
  [
    ['a transform or pipe', z.object({ a: z.string().transform(Number) })],
    ['a transform such as trim()', z.string().trim()],
    ['coercion', z.coerce.number()],
    ['a default', z.object({ a: z.number().default(1) })],
    ['a catch', z.number().catch(1)],
    ['an async refinement', z.string().refine(async () => true)],
    ['"map" cannot travel', z.map(z.string(), z.string())],
    ['JSON cannot tell string from date', z.union([z.string(), z.date()])],
    ['toStandardJsonSchema()', v.string()],
    ['a transform (transform)', valibot(v.pipe(v.string(), v.transform(Number), v.number()))],
    ['a default or fallback', valibot(v.fallback(v.string(), 'a'))],
    [
      'an async refinement',
      valibot(
        v.pipeAsync(
          v.string(),
          v.checkAsync(async () => true),
        ),
      ),
    ],
    ['"set" cannot travel', valibot(v.set(v.string()))],
    ['a morph', type({ a: 'string.trim' })],
    ['a morph', type({ '+': 'delete', a: 'string' })],
    ['would change the value', type({ a: 'number = 1' })],
    ['"Map" cannot travel', type('Map')],
  ].map(([message, schema]) => ({ message, schema })),
)('what cannot travel unchanged is refused at definition: $message', ({ message, schema }) => {
  expect(() => wireFor(schema)).toThrow(message);
});
