import { param, t } from 'callbus';
import { expect, test } from 'vitest';
import { refusal, wireFor, wireOf } from './carry.js';

const Tagged = t.Union([t.Object({ kind: t.Literal('a') }), t.Object({ kind: t.Literal('b') })]);
const Strict = t.Object({ cents: t.Optional(t.Integer()) }, { additionalProperties: false });

test.each([
  [t.Array(t.Object({ n: t.Number() })), [{ n: NaN }], '"x[0].n" must be a number, but got NaN.'],
  [t.Number(), Infinity, '"x" must be a number, but got Infinity.'],
  [t.Date(), new Date(NaN), '"x" must be a Date, but got an invalid Date.'],
  [t.Record(t.String(), t.Number()), new Map(), '"x" must be an object, but got a Map.'],
  [t.Unknown(), { f() {} }, '"x.f" must be plain JSON, but got a function. No type is declared here.'],
  [t.Object({}), { at: new Date(0) }, '"x.at" must be plain JSON, but got a Date. No type is declared here.'],
  [t.Array(t.String()), ['a', undefined], '"x[1]" must be a string, but got undefined.'],
  [t.BigInt(), 12, '"x" must be a bigint, but got the number 12.'],
  [t.BigInt({ exclusiveMinimum: 0n }), 0n, '"x" must be at least 1, but got the bigint 0.'],
  [t.BigInt({ maximum: 5n, exclusiveMaximum: 9n }), 6n, '"x" must be at most 5, but got the bigint 6.'],
  [t.Bytes({ maxByteLength: 2 }), new Uint8Array(3), '"x" must be at most 2 bytes long, but has 3.'],
  [
    t.Record(t.String(), t.Integer({ minimum: 1 })),
    { 'a\nb': 0 },
    '"x.a\nb" must be at least 1, but got the number 0.',
  ],
  [t.String({ minLength: 1 }), '', '"x" must have at least 1 character, but has 0.'],
  [t.Tuple([t.Number(), t.Number()]), [1], '"x" must have at least 2 elements, but has 1.'],
  [t.String({ format: 'email' }), 'me', '"x" must be a valid email, but got the string "me".'],
  [
    t.Array(t.Unknown(), { uniqueItems: true }),
    [
      { valueOf: 1, a: 1 },
      { a: 1, valueOf: 1 },
    ],
    '"x" must not hold the same element twice.',
  ],
  [t.Object({ id: t.String() }), {}, '"x.id" is missing.'],
  [Strict, { cent: 1 }, '"x.cent" is not a field of its type. Did you mean "cents"?'],
  [Tagged, { kind: 'c' }, '"x.kind" must be one of "a", "b", but got the string "c".'],
])('a value is refused before it is sent (%#): $2', (schema, value, message) => {
  expect(refusal(() => wireFor(schema).pass(value))).toBe(`invalid_arguments: a.B.f: argument ${message}`);
});

test.each([
  [t.BigInt(), '"12,00"', 'must be a bigint, but got the string "12,00".'],
  [t.Date(), '"2026-03-04T09:30:00"', 'It has no time zone'],
  [t.Date(), '"2026-02-30T09:30:00Z"', 'There is no such day or time'],
  [t.Date(), '"03/04/2026"', 'could be either way round'],
  [t.Bytes(), '"AP8*"', 'must be bytes in padded base64'],
])('text that is not its type is refused (%#)', (schema, json, message) => {
  expect(refusal(() => wireFor(schema).post(json))).toContain(message);
});

test('a sensitive value stays out of the message', () => {
  const wire = wireFor(t.String({ pattern: '^\\d+$' }), { sensitive: true });
  expect(refusal(() => wire.pass('hunter2'))).toMatch(/but got a string\.$/);
});

test('a value that contains itself is too large', () => {
  const loop = {};
  loop.self = loop;
  expect(refusal(() => wireFor(t.Unknown()).pass(loop))).toMatch(/^too_large: .* or contains itself/);
});

test('missing, surplus and misnamed arguments are named', () => {
  const wire = wireOf({ params: [param('cents', t.Integer())] });
  expect(refusal(() => wire.post('[1,2]'))).toContain('it takes at most 1 argument, but got 2.');
  expect(refusal(() => wire.post('{"cent":1}'))).toContain('Did you mean "cents"? Argument "cents" is missing.');
});

test('a check refuses with its message, and one that is async never passes', () => {
  const params = [param('n', t.Integer())];
  const wire = wireOf({ params, check: (n) => (n % 2 ? 'it must be even' : undefined) });
  expect(wire.pass(2)).toEqual([2]);
  expect(refusal(() => wire.post('[1]'))).toBe('invalid_arguments: a.B.f: it must be even.');
  expect(refusal(() => wireOf({ params, check: () => Promise.resolve('no') }).pass(1))).toContain('synchronous');
});
