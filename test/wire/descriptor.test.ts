import { CallError, param, t } from 'callbus';
import fc from 'fast-check';
import { format, resolveConfig } from 'prettier';
import { expect, test } from 'vitest';
import { DESCRIPTOR_SCHEMA } from '../../src/wire/descriptor/schema.js';
import { decodeDescriptor } from '../../src/wire/descriptor/descriptor.js';
import { MAX_BYTES, refusal, wireOf } from './carry.js';

const decode = (body) => decodeDescriptor(Buffer.from(body), MAX_BYTES);
const withFields = (fields) => `{"interface":"a.B","method":"f",${fields}}`;

test('the published schema is the one in use (vitest -u rewrites it)', async () => {
  const filepath = `${import.meta.dirname}/../../contracts/descriptor.schema.json`;
  const text = await format(JSON.stringify(DESCRIPTOR_SCHEMA), { ...(await resolveConfig(filepath)), filepath });
  await expect(text).toMatchFileSnapshot(filepath);
});

test('a byte-order mark and null fields are ignored, and unknown fields are kept', () => {
  expect(decode(`\ufeff${withFields('"id":null,"mine":[1]')}`)).toEqual({ interface: 'a.B', method: 'f', mine: [1] });
});

test.each([
  ['is empty', ''],
  ['is not JSON', '{"interface":'],
  ['is not UTF-8', [0xff, 0xfe]],
  ['must be an object with "interface" and "method", but got an array', '[]'],
  ['"method" is missing', '{"interface":"a.B"}'],
  ['gives the field "method" twice', withFields('"method":"g"')],
  ['Upgrade callbus', withFields('"v":2')],
  ['"id" must be a string, but got the number 5', withFields('"id":5')],
  ['"headers.a" must be a string, but got an object', withFields('"headers":{"a":{"toString":1}}')],
  ['"headers" must be an object', withFields('"headers":12345678901234567890123')],
  ['nested deeper than 64', '['.repeat(100_000)],
  ['the limit is 1048576', ' '.repeat(MAX_BYTES + 1)],
])('an unreadable descriptor says why: %s', (message, body) => {
  expect(refusal(() => decode(body))).toContain(message);
});

test('any bytes give a call or a CallError', () => {
  const Item = t.Union([
    t.Date(),
    t.Number(),
    t.Object({ n: t.BigInt() }),
    t.Array(t.Unknown(), { uniqueItems: true }),
  ]);
  const wire = wireOf({ params: [param.rest('items', Item)] });
  const key = fc.constantFrom('__proto__', 'toString', 'valueOf', 'constructor', 'items', 'n');
  const json = fc.oneof(fc.jsonValue(), fc.anything({ key, maxDepth: 3 })).map((value) => JSON.stringify(value));
  const field = fc.constantFrom('__proto__', ...Object.keys(DESCRIPTOR_SCHEMA.properties));
  const bodies = fc.oneof(
    fc.uint8Array(),
    json.map((text) => withFields(`"args":[${text}]`)),
    fc.tuple(field, json).map(([name, text]) => withFields(`"${name}":${text}`)),
  );
  const outcomes = new Set();
  const property = fc.property(bodies, (body) => {
    try {
      wire.read(body);
      outcomes.add('read');
    } catch (error) {
      if (!(error instanceof CallError)) throw error;
      outcomes.add(error.code);
    }
  });
  fc.assert(property, { seed: 3, numRuns: 2000 });
  expect([...outcomes]).toEqual(expect.arrayContaining(['read', 'invalid_descriptor', 'invalid_arguments']));
});
