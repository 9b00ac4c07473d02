import { capture, contract, currentCall, implement, method, param, t } from 'callbus';
import { connect, defineApp, startWorker } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { Catalog } from '../../src/wire/catalog.js';
import { collectingLogger } from '../support/index.js';
import { refusal } from './carry.js';

const x = (schema) => param('x', schema);
const rest = (schema) => param.rest('more', schema);
const [int, num, text] = [t.Integer(), t.Number(), t.String()];
const Animal = t.Object({ name: text }, { title: 'Animal' });
const Dog = t.Object({ name: text, born: t.Date() }, { title: 'Dog' });
const AT = '2020-01-01T00:00:00.000Z';

const resolverOf = (f) => {
  const catalog = new Catalog([contract('a.B', { f })]);
  return (args, more = {}) => catalog.resolve({ interface: 'a.B', method: 'f', args, ...more });
};
const overloaded = (...lists) => resolverOf(lists.map((params) => method({ params })));

async function clientOf(Service, target) {
  const { logger } = collectingLogger();
  const bus = await connect({ broker: ':memory:', logger });
  const worker = await startWorker(defineApp({ services: [implement(Service, target)] }), { bus, logger });
  onTestFinished(() => worker.stop().then(() => bus.close()));
  return { bus, client: bus.client(Service) };
}

test.each([
  ['integer before number', [x(int)], [x(num)], [1]],
  ['integer before bigint', [x(int)], [x(t.BigInt())], [1]],
  ['Dog before Animal', [x(Dog)], [x(Animal)], [{ name: 'a', born: AT }]],
  ['fixed before rest', [x(int)], [rest(int)], [1]],
  ['no parameter before rest', [], [rest(int)], []],
  ['a rest of integers before one of numbers', [rest(int)], [rest(num)], [1, 2, 3]],
  ['no unused parameter before an optional one', [x(int)], [x(int), param.optional('y', int)], [1]],
  ['a literal before a format', [x(t.Literal('a@b.co'))], [x(t.String({ format: 'email' }))], ['a@b.co']],
  ['a constrained string before any', [x(t.String({ minLength: 1 }))], [x(text)], ['a']],
  ['a date before a string', [x(t.Date())], [x(text)], [AT]],
  ['a branch before its union', [x(text)], [x(t.Union([text, int]))], ['a']],
  ['anything before unknown', [x(t.Array(t.BigInt()))], [x(t.Unknown())], [['1']]],
])('the most specific overload wins in either order: %s', (_name, winner, loser, args) => {
  expect(overloaded(winner, loser)(args).codec.index).toBe(0);
  expect(overloaded(loser, winner)(args).codec.index).toBe(1);
});

test('argTypes choose before values do, and the schema has the last word', () => {
  const resolve = overloaded([x(int)], [x(num)]);
  expect(resolve([1], { argTypes: ['number'] }).codec.index).toBe(1);
  expect(resolve([1], { argTypes: ['System.Double'] }).codec.index).toBe(1);
  expect(resolve([1], { argTypes: ['System.Int32'] }).codec.index).toBe(0);
  expect(resolve([1.5], { argTypes: ['other'] }).codec.index).toBe(1);
  expect(refusal(() => resolve([1.5], { argTypes: ['integer'] }))).toContain('must be an integer');
});

test('a tie lists the tied, and no match says why each failed', () => {
  const y = (schema) => param('y', schema);
  const resolve = overloaded([x(int), y(num)], [x(num), y(int)], [x(num), y(num)]);
  expect(refusal(() => resolve([1, 1]))).toMatch(
    /^ambiguous_call: .* each of f\(x: integer, y: number\), f\(x: number, y: integer\)\. Choose/,
  );
  expect(refusal(() => overloaded([x(int)], [x(Animal)])([{}]))).toBe(
    'invalid_arguments: a.B.f: the arguments fit none of its signatures. f(x: integer): argument "x" must be an ' +
      'integer, but got an object. f(x: Animal): argument "x.name" is missing.',
  );
});

test("a rest parameter takes the array of .NET's params only when the types say so", () => {
  const resolve = overloaded([x(text), rest(t.BigInt())]);
  expect(resolve(['a', [1, 2]], { argTypes: ['System.String', 'System.Int64[]'] }).values).toEqual(['a', 1n, 2n]);
  expect(resolve(['a', []], { argTypes: ['System.String', 'System.Int64[]'] }).values).toEqual(['a']);
  expect(refusal(() => resolve(['a', [1, 2]]))).toContain('must be a bigint');
  const rows = overloaded([rest(t.Array(int))]);
  expect(rows([[1]], { argTypes: ['System.Int32[]'] }).values).toEqual([[1]]);
  expect(rows([[[1], [2]]], { argTypes: ['System.Int32[][]'] }).values).toEqual([[1], [2]]);
  expect(overloaded([rest(text)], [rest(int)])([[]], { argTypes: ['System.Int32[]'] }).codec.index).toBe(1);
});

test('overloads whose types have one name run and answer as themselves, or are refused', async () => {
  const Service = contract('a.B', {
    f: [
      method({ params: [x(t.Object({ at: text }))], returns: text }),
      method({ params: [x(t.Object({ at: t.Date() }))], returns: t.Date() }),
    ],
  });
  const { client } = await clientOf(Service, { f: [() => AT, ({ at }) => at] });
  expect(await client.f({ at: 'noon' })).toBe(AT);
  expect(await client.f({ at: new Date(5) })).toEqual(new Date(5));
  await expect(client.f({ at: AT })).rejects.toMatchObject({ code: 'ambiguous_call' });
});

test('a generic method is one function that can read its type arguments', async () => {
  const Store = contract('a.B', {
    f: method.generic([Animal, Dog], (T) => ({ params: [x(T)], returns: T })),
    all: method.generic([Animal, text], (T) => ({ params: [x(t.Array(T))], returns: t.Array(T) })),
  });
  const seen = [];
  const f = (item) => (seen.push(currentCall().typeArgs), item);
  const { bus, client } = await clientOf(Store, { f, all: (items) => items });
  const dog = { name: 'Rex', born: new Date(AT) };
  expect(capture(Store, (s) => s.f(dog)).typeArgs).toEqual(['Dog']);
  expect(await client.f(dog)).toEqual(dog);
  expect(await client.all([])).toEqual([]);
  await bus.sendDescriptor({ interface: 'a.B', method: 'f', args: [{ name: 'Tom' }] });
  await expect.poll(() => seen).toEqual([['Dog'], ['Animal']]);
});

test('typeArgs are checked for count and membership', () => {
  const resolve = resolverOf(method.generic([int, num], [text, Animal], (K, V) => ({ params: [x(K), param('v', V)] })));
  const given = (...typeArgs) => resolve([1, 'a'], { typeArgs }).codec.typeArgs;
  expect(given()).toEqual(['integer', 'string']);
  expect(given('number', 'string')).toEqual(['number', 'string']);
  expect(given('System.Double', 'System.String')).toEqual(['number', 'string']);
  expect(refusal(() => given('number'))).toContain('it takes 2 type arguments, but "typeArgs" has 1');
  expect(refusal(() => given('number', 'Cat'))).toContain('type argument 2 must be string or Animal, but got "Cat"');
  expect(refusal(() => given('number', 'Animal'))).toContain('"v" must be an object');
  expect(refusal(() => overloaded([])([], { typeArgs: ['Dog'] }))).toContain('it takes 0 type arguments');
  expect(() => resolverOf(method.generic([t.Object({}), t.Object({ a: int })], () => ({})))).toThrow(
    'Give each a title',
  );
});

test('check runs at the caller and at the worker', () => {
  const f = method({ params: [x(int), param('y', int)], check: (a, b) => (a > b ? 'x is past y' : undefined) });
  const expected = 'invalid_arguments: a.B.f: x is past y.';
  expect(refusal(() => capture(contract('a.B', { f }), (s) => s.f(2, 1)))).toBe(expected);
  expect(refusal(() => resolverOf(f)([2, 1]))).toBe(expected);
  expect(resolverOf(f)([1, 2]).values).toEqual([1, 2]);
});
