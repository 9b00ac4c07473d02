import { Type } from '@sinclair/typebox';
import { contract, fault, method, param, t } from 'callbus';
import { expect, test } from 'vitest';

const text = param('x', t.String());
const having = (options) => () => contract('a.B', { f: method(options) });
const taking = (schema) => having({ params: [param('x', schema)] });

test.each([
  ['must be words joined by dots', () => contract('a b', {})],
  ['awaiting a client would call it', () => contract('a.B', { then: method() })],
  ['every object already has that member', () => contract('a.B', { ['__proto__']: method() })],
  ['must be named like a function', () => contract('a.B', { 'a-b': method() })],
  ['another method has that name or alias', () => contract('a.B', { f: method(), g: method({ aliases: ['f'] }) })],
  ['the list of overloads is empty', () => contract('a.B', { f: [] })],
  [
    'two overloads take the same arguments, f(x: string)',
    () => contract('a.B', { f: [method({ params: [text] }), method({ params: [text] })] }),
  ],
  ['describe it with method(', () => contract('a.B', { f: {} })],
  ['Did you mean "returns"', having({ return: t.String() })],
  ['describe each parameter with param(', having({ params: [t.String()] })],
  ['is declared twice', having({ params: [text, text] })],
  ['must be named like a variable', having({ params: [param('__proto__', t.String())] })],
  ['cannot follow the optional parameter', having({ params: [param.optional('a', t.String()), text] })],
  ['cannot follow the rest parameter', having({ params: [param.rest('a', t.String()), text] })],
  ['must be a class made by fault()', having({ faults: [Error] })],
  ['two faults are called No', having({ faults: [fault('No'), fault('No')] })],
  ["A fault's name must be a word", () => fault('no way')],
  ['JSON cannot tell string from date', taking(t.Union([t.String(), t.Date()]))],
  ['JSON cannot tell bigint[] from string[]', taking(t.Union([t.Array(t.BigInt()), t.Array(t.String())]))],
  ['JSON cannot tell object from object', taking(t.Union([t.Object({ a: t.Date() }), t.Object({ a: t.String() })]))],
  [
    'no value is both a date and a string',
    taking(t.Intersect([t.Object({ a: t.Date() }), t.Object({ a: t.String() })])),
  ],
  ['Use t.Date() from callbus', taking(Type.Date())],
  ['cannot travel', taking(t.Function([], t.String()))],
  ['a type must be a schema', taking(t.String)],
  ['a transform would change the value', taking(t.Transform(t.String()).Decode(Number).Encode(String))],
  ['Did you mean "email"', taking(t.String({ format: 'emial' }))],
  ['is not a regular expression', taking(t.String({ pattern: '(' }))],
  ['leads nowhere', taking(t.Ref('Nothing'))],
  ['is defined as itself', taking(t.Recursive((Self) => t.Union([Self, t.Null()])))],
  ['"multipleOf" is not enforced on a bigint', taking(t.BigInt({ multipleOf: 2n }))],
  ['"minimum" is not enforced on a decimal', taking(t.Decimal({ minimum: 0 }))],
  ['"minimumTimestamp" is not enforced on a date', taking(t.Date({ minimumTimestamp: 0 }))],
  ['"default" is a bigint', taking(t.BigInt({ default: 0n }))],
  ['a field cannot be called "__proto__"', taking(t.Object({ ['__proto__']: t.String() }))],
])('a contract that cannot work is refused: %s', (message, define) => {
  expect(define).toThrow(TypeError);
  expect(define).toThrow(message);
});
