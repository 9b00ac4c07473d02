const MIN_SETS_BETWEEN_COPIES = 2048;

/**
 * A map or a set, in the order of insertion, for entries that come and go at the rate of calls.
 *
 * Once V8 has moved a plain `Map` to its old generation, each hash table that the map outgrows keeps its entries alive
 * until the next full collection, which makes every call pay for that collection. Copying the entries to a new `Map` now
 * and then keeps it in the young generation.
 */
export class InFlightMap<Key, Value = Key> {
  #map = new Map<Key, Value>();
  #setsSinceCopy = 0;

  get size(): number {
    return this.#map.size;
  }

  get(key: Key): Value | undefined {
    return this.#map.get(key);
  }

  set(key: Key, value: Value): void {
    if (++this.#setsSinceCopy > MIN_SETS_BETWEEN_COPIES + 8 * this.#map.size) {
      const outgrown = this.#map;
      this.#map = new Map(outgrown);
      // It may be in the old generation by now, where it would keep these entries alive too.
      outgrown.clear();
      this.#setsSinceCopy = 0;
    }
    this.#map.set(key, value);
  }

  add(member: Key & Value): void {
    this.set(member, member);
  }

  delete(key: Key): boolean {
    return this.#map.delete(key);
  }

  clear(): void {
    this.#map.clear();
  }

  /** The values. A loop over them may delete, but must not add. */
  [Symbol.iterator](): Iterator<Value> {
    return this.#map.values();
  }
}
