import { contract, method, param, t } from 'callbus';
import { expect, test } from 'vitest';
import { sampleCall } from '../../src/cli/calls/sample.js';

const taking = (schema) => method({ params: [param('value', schema)] });

test.each([
  [t.String({ minLength: 6 }), 'textxx'],
  [t.String({ format: 'email' }), 'someone@example.com'],
  [t.Integer({ exclusiveMinimum: 10, multipleOf: 5 }), 15],
  [t.Number({ maximum: -2 }), -2],
  [t.BigInt({ minimum: 50n }), '50'],
  [t.Date(), '2030-01-01T09:00:00Z'],
  [t.Bytes({ minByteLength: 2 }), 'AAA='],
  [t.Union([t.Literal('gold'), t.Literal('silver')]), 'gold'],
  [t.Object({ on: t.Array(t.Boolean(), { minItems: 1 }), note: t.Optional(t.String()) }), { on: [true] }],
  [t.Recursive((self) => t.Object({ children: t.Array(self) })), { children: [] }],
])('a sample fits its schema (%#)', (schema, value) => {
  expect(sampleCall([contract('cli.Sample', { take: taking(schema) })]).args).toEqual({ value });
});

test('a method with examples comes first, and one whose sample is refused is never offered', () => {
  const hard = taking(t.String({ pattern: '^[A-Z]{3}$' }));
  const plain = taking(t.String());
  const shown = taking(t.String({ examples: ['EUR'] }));
  expect(sampleCall([contract('cli.Sample', { hard, plain, shown })]).method).toBe('shown');
  expect(sampleCall([contract('cli.Sample', { hard, plain })]).method).toBe('plain');
  expect(sampleCall([contract('cli.Sample', { hard })])).toBeUndefined();
});
