import { createHash } from 'node:crypto';

/** A number from 0 up to 1 that depends only on its arguments. */
export function draw(...parts) {
  return createHash('sha256').update(parts.join('/')).digest().readUInt32BE() / 2 ** 32;
}

/** A seeded stream of choices. Each name has its own, so that timing cannot change what another one chooses. */
export function dice(seed, name) {
  let count = 0;
  const next = () => draw(seed, name, count++);
  return {
    between: (low, high) => low + next() * (high - low),
    pick: (items) => items[Math.floor(next() * items.length)],
    shuffle: (items) =>
      items
        .map((item) => ({ item, place: next() }))
        .sort((a, b) => a.place - b.place)
        .map(({ item }) => item),
  };
}
