import { resolve } from 'node:path';
import ts from 'typescript';
import { beforeAll, expect, test } from 'vitest';

const CONTRACT = `
import { contract, fault, method, param, t } from 'callbus';
export const Declined = fault('Declined', t.Object({ reason: t.String() }));
export const Receipt = t.Object({ id: t.String(), at: t.Date() });
export const cents = param('cents', t.BigInt());
export const ping = method();
export const Billing = contract('shop.Billing', {
  charge: method({ params: [param('id', t.String()), cents, param.optional('at', t.Date())], returns: Receipt, faults: [Declined] }),
  tag: method({ params: [param.rest('tags', t.String())] }),
  find: [
    method({ params: [param('id', t.Integer())], returns: t.Bytes() }),
    method({ params: [param('email', t.String())], returns: t.Boolean() }),
  ],
});
export const Order = t.Object({ no: t.Integer() }, { title: 'Order' });
export class Dog { private legs = 4; bark() { return this.legs; } }
export const Store = contract('shop.Store', {
  save: method.generic([Order, t.String()], (T) => ({ params: [param('item', T)], returns: T })),
  pair: method.generic([t.String(), t.Integer()], [Order, t.Date()], (K, V) => ({
    params: [param('key', K), param('values', t.Array(V)), param.optional('dog', t.Class(Dog, t.Object({})))],
    returns: t.Object({ first: V }),
  })),
});`;

const PRELUDE = `
import { implement, subscribe, t, type Scope, type Bus, type CallHandle, type Implementation } from 'callbus';
import { Billing, Declined, Dog, Store } from './billing.js';
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<A>(value: A): { is<B>(...proof: Same<A, B> extends true ? [] : [never]): void };
declare const bus: Bus;
declare const scope: Scope;
declare const good: Implementation<typeof Billing>;
declare class Half { charge: typeof good.charge; find: typeof good.find }
type Receipt = { id: string; at: Date };
`;

const TRANSACTION = `import pg from 'pg'; import { postgresTransaction, type Resource } from 'callbus'; const transaction = postgresTransaction(new pg.Pool());`;

const RIGHT = {
  step: `typeOf(await scope.step('a', Billing, (b) => b.charge('o', 1n), { undo: (b, r) => (typeOf(r).is<Receipt>(), b.tag(r.id)) })).is<Receipt>();`,
  once: `typeOf(await scope.once('a', t.Date(), async () => new Date())).is<Date>();`,
  wait: `typeOf(await scope.wait('a', Billing, 'tag')).is<string[]>(); typeOf(await scope.wait('b', Billing, 'tag', { timeout: '1d' })).is<string[] | undefined>();`,
  events: `subscribe('a', Billing, { tag(...tags) { typeOf(tags).is<string[]>(); } }); await bus.publish(Billing, (b) => b.tag('a'));`,
  transaction: `${TRANSACTION} typeOf(transaction).is<Resource<pg.PoolClient>>();`,
  send: `typeOf(await bus.send(Billing, (b) => b.charge('o', 1n))).is<CallHandle<Receipt>>();`,
  request: `typeOf(await bus.request(Billing, (b) => b.tag('a', 'b'))).is<void>();`,
  client: `typeOf(await bus.client(Billing).charge('o', 1n, new Date())).is<Receipt>();`,
  overloads: `const b = bus.client(Billing); typeOf(await b.find(1)).is<Uint8Array>(); typeOf(await b.find('a')).is<boolean>();`,
  instance: `implement(Billing, { ...good, charge(id, cents, at) { typeOf(cents).is<bigint>(); typeOf(at).is<Date | undefined>(); return { id, at: new Date() }; } });`,
  class: `class S implements Implementation<typeof Billing> { async charge(id: string) { return { id, at: new Date() }; } tag() {} find(key: number | string) { return key === 1; } } implement(Billing, new S());`,
  factory: `implement(Billing, async () => ({ ...good, tag(...tags) { typeOf(tags).is<string[]>(); } }));`,
  overloadArray: `implement(Billing, { ...good, find: [(id) => new Uint8Array(id), (email) => email.includes('@')] });`,
  generic: `const o = { no: 1 }; const s = bus.client(Store); typeOf(await s.save(o)).is<{ no: number }>(); typeOf((await s.pair('a', [new Date()], new Dog())).first).is<Date>();`,
  genericTarget: `implement(Store, { save: <T>(item: T) => item, pair: (_key, values, dog) => { typeOf(dog).is<Dog | undefined>(); return { first: values[0]! }; } });`,
  zod: `import { z } from 'zod'; import { contract, method, param } from 'callbus'; const C = contract('a.B', { f: method({ params: [param('n', z.bigint())], returns: z.object({ at: z.date() }) }) }); typeOf(await bus.client(C).f(1n)).is<{ at: Date }>();`,
  valibot: `import * as v from 'valibot'; import { toStandardJsonSchema } from '@valibot/to-json-schema'; import type { Infer } from 'callbus'; const S = toStandardJsonSchema(v.date()); declare const d: Infer<typeof S>; typeOf(d).is<Date>();`,
  faultData: `declare const e: unknown; if (e instanceof Declined) typeOf(e.data).is<{ reason: string }>();`,
};

const WRONG = {
  onceResult: [`scope.once('a', t.Date(), () => 'today');`, 'Date'],
  tellArgument: [`bus.tell('id', Billing, (b) => b.tag(1));`, 'string'],
  publishedResult: [`bus.publish(Billing, (b) => b.charge('o', 1n));`, 'void', 900],
  transactionClient: [`${TRANSACTION} typeOf(transaction).is<Resource<pg.Pool>>();`, 'Expected 1 arguments'],
  assertion: [`typeOf(1n as bigint).is<string>();`, 'Expected 1 arguments'],
  methodName: [`bus.send(Billing, (b) => b.chrage('o', 1n));`, "'chrage' does not exist"],
  argument: [`bus.client(Billing).charge('o', 12);`, "'bigint'"],
  missingArgument: [`bus.request(Billing, (b) => b.charge('o'));`, 'Expected 2-3 arguments'],
  overloadArgument: [`bus.client(Billing).find(true);`, 'No overload matches'],
  typeArgument: [`bus.client(Store).save(true);`, "'boolean'"],
  wrongFaultData: [`new Declined({ reason: 1 });`, "'string'"],
  result: [`implement(Billing, { ...good, charge: () => 5 });`, "'number'"],
  // The compiler prints the whole target's type at each step to a missing method: twice, or four times for a factory.
  missingMethod: [`implement(Billing, new Half());`, "'tag' is missing", 750],
  factoryResult: [`implement(Billing, () => new Half());`, "'tag' is missing", 1500],
};

const root = resolve(import.meta.dirname, '../..');
const pathOf = (name) => resolve(import.meta.dirname, `${name}.ts`);
const sources = new Map([
  [pathOf('billing'), CONTRACT],
  ...Object.entries({ ...RIGHT, ...WRONG }).map(([name, code]) => [pathOf(name), PRELUDE + [code].flat()[0]]),
]);
let program;

beforeAll(() => {
  const { config } = ts.readConfigFile(`${root}/tsconfig.json`, ts.sys.readFile);
  const options = { ...ts.parseJsonConfigFileContent(config, ts.sys, root).options, noEmit: false, declaration: true };
  const host = ts.createCompilerHost(options);
  host.fileExists = (path) => sources.has(resolve(path)) || ts.sys.fileExists(path);
  host.readFile = (path) => sources.get(resolve(path)) ?? ts.sys.readFile(path);
  program = ts.createProgram([...sources.keys()], options, host);
});

function errorsIn(name) {
  const file = program.getSourceFile(pathOf(name));
  const found = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
  return found.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
}

test.each(['billing', ...Object.keys(RIGHT)])('types are inferred: %s', (name) => {
  expect(errorsIn(name)).toEqual([]);
});

test.each(Object.keys(WRONG))('a mistake is one short compile error: %s', (name) => {
  const [, cause, bound = 500] = WRONG[name];
  const errors = errorsIn(name);
  expect(errors).toEqual([expect.stringContaining(cause)]);
  expect(errors[0].length, errors[0]).toBeLessThan(bound);
});

test('the declarations of a contract name nothing that callbus keeps to itself', () => {
  let text = '';
  const { diagnostics } = program.emit(
    program.getSourceFile(pathOf('billing')),
    (_path, out) => (text = out),
    undefined,
    true,
  );
  expect(diagnostics.map(({ messageText }) => messageText)).toEqual([]);
  const imported = new Set([...text.matchAll(/import\("(.*?)"\)/g)].map(([, from]) => from));
  expect([...imported].sort(), text).toEqual(['@sinclair/typebox', 'callbus']);
});
