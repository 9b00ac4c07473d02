import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InFlightMap } from '../../src/util/in-flight-map.js';

test('an InFlightMap keeps what a map would, in its order, however many pass through', () => {
  const stays = fc.array(fc.nat(5000), { minLength: 1, maxLength: 50 });
  const property = fc.property(stays, (lengths) => {
    const [inFlight, map, leaving] = [new InFlightMap(), new Map(), []];
    for (let key = 0; key < 30_000; key++) {
      for (const both of [inFlight, map]) both.set(key, `call ${key}`);
      (leaving[key + lengths[key % lengths.length]] ??= []).push(key);
      for (const gone of leaving[key] ?? []) {
        if (inFlight.get(gone) !== map.get(gone) || inFlight.delete(gone) !== map.delete(gone)) return false;
      }
    }
    expect([inFlight.size, ...inFlight]).toEqual([map.size, ...map.values()]);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test('a loop over an InFlightMap may delete, and then skips what it has deleted', () => {
  const [inFlight, seen] = [new InFlightMap(), []];
  for (let member = 0; member < 10_000; member++) inFlight.add(member);
  for (const member of inFlight) {
    seen.push(member);
    inFlight.delete(member);
    inFlight.delete(member + 1);
  }
  expect([seen.length, seen.at(-1), inFlight.size]).toEqual([5000, 9998, 0]);
});
