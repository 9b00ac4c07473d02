import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InFlightMap } from '../../src/util/in-flight-map.js';

test('a roster keeps what a map would, in its order, however many pass through', () => {
  const stays = fc.array(fc.nat(5000), { minLength: 1, maxLength: 50 });
  const property = fc.property(stays, (lengths) => {
    const [roster, map, leaving] = [new InFlightMap(), new Map(), []];
    for (let key = 0; key < 30_000; key++) {
      for (const both of [roster, map]) both.set(key, `call ${key}`);
      (leaving[key + lengths[key % lengths.length]] ??= []).push(key);
      for (const gone of leaving[key] ?? []) {
        if (roster.get(gone) !== map.get(gone) || roster.delete(gone) !== map.delete(gone)) return false;
      }
    }
    expect([roster.size, ...roster]).toEqual([map.size, ...map.values()]);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test('a loop over a roster may delete, and then skips what it has deleted', () => {
  const [roster, seen] = [new InFlightMap(), []];
  for (let member = 0; member < 10_000; member++) roster.add(member);
  for (const member of roster) {
    seen.push(member);
    roster.delete(member);
    roster.delete(member + 1);
  }
  expect([seen.length, seen.at(-1), roster.size]).toEqual([5000, 9998, 0]);
});
