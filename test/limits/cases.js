// A case is one call. `json` is its arguments as text, `values` as a program has them, and `plain` as a descriptor holds
// them, if that differs (null where only the contract can judge). `fields` are the descriptor's other fields.
import { doubling, nested } from './app.js';

const MIB = 1024 * 1024;
const MILLION_DIGITS = '9'.repeat(1_000_000);
const both = (...values) => ({ json: JSON.stringify(values), values: () => values });
const daysAhead = (days) => new Date(Date.now() + days * 86_400_000).toISOString();

export const OVER = {
  'a string of 1 MiB': both('x'.repeat(MIB)),
  'a size that only UTF-8 passes': both('€'.repeat(MIB / 2)),
  'bytes that only base64 makes too many': { method: 'bytes', values: () => [new Uint8Array(800_000)], plain: null },
  'a string of 500 MB': { values: () => ['x'.repeat(500_000_000)] },
  'one string many times': { values: () => [Array(5000).fill('x'.repeat(MIB / 2))] },
  'one rest argument many times': { method: 'many', values: () => Array(5000).fill('x'.repeat(MIB / 2)) },
  'one array many times': { values: () => [doubling()] },
  'one sensitive array many times': {
    method: 'secret',
    values: () => [Array(9000).fill(Array(9000).fill(Array(9000).fill(0)))],
  },
  'nesting of 65': both(nested(65)),
  'nesting of 100,000': { json: '['.repeat(100_000) + ']'.repeat(100_000) },
  'a value that contains itself': {
    values() {
      const loop = [];
      loop.push(loop, loop);
      return [loop];
    },
  },
  'a bigint of 4,097 digits': {
    method: 'big',
    json: `["1${'0'.repeat(4096)}"]`,
    values: () => [10n ** 4096n],
    plain: null,
  },
  'a bigint of a million digits': {
    method: 'big',
    json: `["${MILLION_DIGITS}"]`,
    values: () => [1n << 3_400_000n],
    plain: null,
  },
  'a decimal of a million digits': { method: 'decimal', ...both(`0.${MILLION_DIGITS}`), plain: null },
  'a number of a million digits': { json: `[${MILLION_DIGITS}]` },
  'an exponent of a million': { method: 'big', json: '[1e1000000]' },
  'many long exponents': { method: 'bigs', json: `[[${Array(50_000).fill('1e4000')}]]` },
  'a delay of more than a year': { fields: { notBefore: daysAhead(367) } },
  'a long header': { fields: { headers: { a: 'x'.repeat(16 * 1024) } } },
  'many headers': { fields: { headers: { ...Array(200).fill('x'.repeat(99)) } } },
  'a long id': { fields: { id: 'x'.repeat(256) } },
  'a long correlation id': { fields: { correlationId: 'é'.repeat(128) } },
  'a long key': { fields: { key: 'x'.repeat(256) } },
  'a long idempotency key': { fields: { idempotencyKey: 'x'.repeat(256) } },
  'a long interface name': { name: 'x'.repeat(129) },
};

export const WITHIN = {
  'nearly 1 MiB': both('x'.repeat(MIB - 1000)),
  'nesting of 64': both(nested(64)),
  'a bigint of 4,096 digits': {
    method: 'big',
    json: `[-${'9'.repeat(4096)}]`,
    values: () => [1n - 10n ** 4096n],
    plain: () => ['9'.repeat(4096)],
  },
  'long headers and a long id': { fields: { headers: { a: 'x'.repeat(16_000) }, correlationId: 'x'.repeat(255) } },
};

const POISON = '{"polluted":true,"prototype":{"polluted":true}}';

/** For one of `__proto__` and its kin, the cases that use it as each kind of name. */
export function misnamed(word) {
  const object = `{"${word}":${POISON}}`;
  return {
    field: { json: `[${object}]`, values: () => [JSON.parse(object)] },
    'field beside a long number': { json: `[{"${word}":${POISON},"n":0.10000000000000000001}]` },
    header: { fields: { headers: { [word]: 'polluted' } } },
    argument: { json: object, plain: () => JSON.parse(object) },
    method: { method: word },
    interface: { name: word },
  };
}
