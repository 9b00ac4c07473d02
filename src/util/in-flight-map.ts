const FEWEST_BETWEEN_MOVES = 2048;

/**
 * What is under way, in the order of its coming: a map or a set through which every call passes.
 *
 * Once V8 has moved a plain `Map` to its old generation, each table that the map outgrows keeps its entries alive until
 * the next full collection, and every call then costs that collection too. So a roster moves to a new map now and then.
 */
export class Roster<Key, Value = Key> {
  #map = new Map<Key, Value>();
  #sinceMove = 0;

  get size(): number {
    return this.#map.size;
  }

  get(key: Key): Value | undefined {
    return this.#map.get(key);
  }

  set(key: Key, value: Value): void {
    if (++this.#sinceMove > FEWEST_BETWEEN_MOVES + 8 * this.#map.size) {
      this.#map = new Map(this.#map);
      this.#sinceMove = 0;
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
