import { closeSync, constants, type FSWatcher, mkdirSync, openSync, watch, writeSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../call/error-record.js';
import type { Logger } from '../../util/logger.js';

/** Topics share this many files, so that the folder stays small and a ring wakes few that it does not concern. */
const BELLS = 64;
const POLL_MS = 250;

interface Bell {
  readonly topics: Map<string, Set<() => void>>;
  watcher: FSWatcher | undefined;
}

/**
 * Wakes listeners in every process: a ring writes one byte to a small file that they watch. A ring is only a hint. One
 * that is missed is made up for by a slow poll, and a listener may be woken for nothing.
 */
export class Bells {
  readonly #namespace: string;
  readonly #logger: Logger;
  readonly #bells = new Map<number, Bell>();
  readonly #toRing = new Set<string>();
  #shared: { readonly folder: string; readonly changed: () => boolean } | undefined;
  #poll: NodeJS.Timeout | undefined;
  #warned = false;
  #closed = false;

  constructor(namespace: string, logger: Logger) {
    this.#namespace = namespace;
    this.#logger = logger;
  }

  /** Reaches other processes from now on. `changed` tells whether one has committed since it was last asked. */
  share(folder: string, changed: () => boolean): void {
    this.#shared = { folder, changed };
    for (const [number, bell] of this.#bells) this.#watch(number, bell);
  }

  /** Rings in a microtask, which is after the commit when it is called inside a transaction. */
  notify(topic: string): void {
    if (this.#toRing.size === 0) queueMicrotask(this.#ring);
    this.#toRing.add(topic);
  }

  subscribe(topic: string, listener: () => void): () => void {
    if (this.#closed) return () => undefined;
    const number = this.#numberOf(topic);
    const bell: Bell = this.#bells.get(number) ?? { topics: new Map(), watcher: undefined };
    const listeners = bell.topics.get(topic) ?? new Set();
    this.#bells.set(number, bell);
    bell.topics.set(topic, listeners.add(listener));
    this.#watch(number, bell);
    this.#poll ??= setInterval(this.#check, POLL_MS);
    return () => {
      if (!listeners.delete(listener)) return;
      if (listeners.size === 0) bell.topics.delete(topic);
      if (bell.topics.size === 0) this.#drop(number, bell);
    };
  }

  close(): void {
    this.#closed = true;
    this.#ring();
    for (const [number, bell] of this.#bells) this.#drop(number, bell);
  }

  readonly #ring = (): void => {
    const topics = [...this.#toRing].map((topic) => ({ topic, number: this.#numberOf(topic) }));
    this.#toRing.clear();
    for (const number of new Set(topics.map(({ number }) => number))) this.#strike(number);
    for (const { topic, number } of topics) this.#wake(this.#bells.get(number)?.topics.get(topic) ?? []);
  };

  readonly #check = (): void => {
    for (const [number, bell] of this.#bells) this.#watch(number, bell);
    if (this.#shared?.changed()) for (const bell of [...this.#bells.values()]) this.#wakeAll(bell);
  };

  #strike(number: number): void {
    if (!this.#shared) return;
    try {
      const file = openSync(join(this.#shared.folder, String(number)), constants.O_WRONLY | constants.O_CREAT);
      try {
        writeSync(file, '.', 0);
      } finally {
        closeSync(file);
      }
    } catch {
      // Either nobody has ever listened, so there is no folder, or those who listen find the commit by their poll.
    }
  }

  #watch(number: number, bell: Bell): void {
    if (!this.#shared || bell.watcher) return;
    const path = join(this.#shared.folder, String(number));
    const unwatch = (): void => {
      bell.watcher?.close();
      bell.watcher = undefined;
    };
    try {
      // Not recursive: a folder that was deleted with the store in it stays deleted.
      mkdirIfMissing(this.#shared.folder);
      closeSync(openSync(path, 'a'));
      bell.watcher = watch(path, (event) => {
        // The file was deleted. The poll watches a new one.
        if (event === 'rename') unwatch();
        this.#wakeAll(bell);
      }).on('error', unwatch);
    } catch (error) {
      if (this.#warned) return;
      this.#warned = true;
      this.#logger.warn(`Cannot watch ${path}, so calls may wait ${POLL_MS} ms to be noticed: ${messageOf(error)}`);
    }
  }

  #wakeAll(bell: Bell): void {
    this.#wake([...bell.topics.values()].flatMap((listeners) => [...listeners]));
  }

  #wake(listeners: Iterable<() => void>): void {
    for (const listener of [...listeners]) if (!this.#closed) listener();
  }

  #drop(number: number, bell: Bell): void {
    bell.watcher?.close();
    this.#bells.delete(number);
    if (this.#bells.size > 0) return;
    clearInterval(this.#poll);
    this.#poll = undefined;
  }

  /** Every release that shares a file must agree on this. */
  #numberOf(topic: string): number {
    const text = `${this.#namespace}:${topic}`;
    let hash = 0;
    for (let index = 0; index < text.length; index++) hash = (hash * 31 + text.charCodeAt(index)) % 1_000_003;
    return hash % BELLS;
  }
}

function mkdirIfMissing(folder: string): void {
  try {
    mkdirSync(folder);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}
