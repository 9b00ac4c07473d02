/** A first-in, first-out queue. An array's own `shift` moves every element once there are some thousands. */
export class Fifo<T> {
  #items: (T | undefined)[] = [];
  #head = 0;

  get length(): number {
    return this.#items.length - this.#head;
  }

  push(item: T): void {
    this.#items.push(item);
  }

  peek(): T | undefined {
    return this.#items[this.#head];
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head++] = undefined;
    if (this.#head >= 1024 && this.#head * 2 >= this.#items.length) this.replace((items) => items);
    return item;
  }

  /** Changes the whole queue at once. */
  replace(change: (items: T[]) => T[]): void {
    this.#items = change(this.#items.slice(this.#head) as T[]);
    this.#head = 0;
  }
}
