import { t } from 'callbus';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { refusal, wireFor } from './carry.js';

let constructed = 0;
class Animal {
  constructor(name) {
    Object.assign(this, { name });
    constructed++;
  }
  speak() {}
}
class Dog extends Animal {}
class Cat extends Animal {}
class Puppy extends Dog {}

const Pet = t.Recursive((Self) => {
  const fields = t.Object({ name: t.String(), born: t.Optional(t.Date()), friends: t.Optional(t.Array(Self)) });
  return t.Union([Animal, Dog, Cat].map((type) => t.Class(type, fields)));
});
const pets = wireFor(Pet);
const dogs = wireFor(t.Class(Dog, z.strictObject({ name: z.string() })));

test('instances arrive as their own subclass at any depth, and no constructor runs', () => {
  const pet = Object.assign(new Dog('Rex'), { born: new Date(1), friends: [new Cat('Tom'), new Animal('It')] });
  const before = constructed;
  expect(pets.pass(pet)).toStrictEqual(pet);
  expect(dogs.post('{"name":"Rex"}')).toBeInstanceOf(Dog);
  expect(constructed).toBe(before);
});

test('what would arrive as something else is refused', () => {
  expect(refusal(() => pets.pass(new Puppy('a')))).toContain('a registered class, but got a Puppy');
  expect(refusal(() => dogs.pass(new Puppy('a')))).toContain('an instance of Dog itself, but got a Puppy');
  expect(refusal(() => dogs.pass({ name: 'a' }))).toContain('an instance of Dog, but got an object');
  class Vault {
    #key = 1;
    key = () => this.#key;
  }
  expect(() => wireFor(t.Class(Vault, t.Object({})))).toThrow('#private');
  expect(() => wireFor(t.Class(class Table extends Map {}, t.Object({})))).toThrow('built-in state');
});

test('a message can name no other class, and replace no member', () => {
  expect(refusal(() => pets.post('{"$type":"Puppy","name":"a"}'))).toContain('"x.$type" must be one of "Animal"');
  expect(refusal(() => pets.post('{"name":"a"}'))).toContain('"x.$type" must be one of');
  expect(refusal(() => dogs.post('{"$type":"Cat","name":"a"}'))).toContain('"x.$type" must be "Dog"');
  for (const key of ['speak', 'constructor', '__proto__']) {
    expect(refusal(() => pets.post(`{"$type":"Dog","name":"a","${key}":{}}`))).toContain('would hide that member');
  }
});

test("a discriminated union's error speaks of the matching branch only", () => {
  const card = t.Object({ kind: t.Literal('card'), pan: t.String() });
  const wire = wireFor(t.Union([card, t.Object({ kind: t.Literal('bank'), iban: t.String() })]));
  expect(refusal(() => wire.pass({ kind: 'bank' }))).toBe('invalid_arguments: a.B.f: argument "x.iban" is missing.');
});
