import { closeSync, constants, type FSWatcher, mkdirSync, openSync, watch, writeSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../call/error-record.js';
import type { Logger } from '../../util/logger.js';

/** Topics share this many files, so that the folder stays small and a notification wakes few listeners that it does not concern. */
const SIGNAL_FILES = 64;
const POLL_MS = 250;

interface SignalFile {
  readonly topics: Map<string, Set<() => void>>;
  watcher: FSWatcher | undefined;
}

/**
 * Wakes listeners in every process: a notification writes one byte to a small file that they watch. It is only a hint.
 * A slow poll makes up for one that is missed, and a listener may be woken for nothing.
 */
export class Notifier {
  readonly #namespace: string;
  readonly #logger: Logger;
  readonly #files = new Map<number, SignalFile>();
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
    for (const [number, signalFile] of this.#files) this.#watch(number, signalFile);
  }

  /** Notifies in a microtask, which is after the commit when it is called inside a transaction. */
  notify(topic: string): void {
    if (this.#toRing.size === 0) queueMicrotask(this.#flush);
    this.#toRing.add(topic);
  }

  /** Returns the function that unsubscribes; until then the process stays alive. The listener must not throw. */
  subscribe(topic: string, listener: () => void): () => void {
    if (this.#closed) return () => undefined;
    const number = this.#numberOf(topic);
    const signalFile: SignalFile = this.#files.get(number) ?? { topics: new Map(), watcher: undefined };
    const listeners = signalFile.topics.get(topic) ?? new Set();
    this.#files.set(number, signalFile);
    signalFile.topics.set(topic, listeners.add(listener));
    this.#watch(number, signalFile);
    this.#poll ??= setInterval(this.#pollOnce, POLL_MS);
    return () => {
      if (!listeners.delete(listener)) return;
      if (listeners.size === 0) signalFile.topics.delete(topic);
      if (signalFile.topics.size === 0) this.#drop(number, signalFile);
    };
  }

  close(): void {
    this.#closed = true;
    this.#flush();
    for (const [number, signalFile] of this.#files) this.#drop(number, signalFile);
  }

  readonly #flush = (): void => {
    const topics = [...this.#toRing].map((topic) => ({ topic, number: this.#numberOf(topic) }));
    this.#toRing.clear();
    for (const number of new Set(topics.map(({ number }) => number))) this.#touch(number);
    for (const { topic, number } of topics) this.#wake(this.#files.get(number)?.topics.get(topic) ?? []);
  };

  readonly #pollOnce = (): void => {
    for (const [number, signalFile] of this.#files) this.#watch(number, signalFile);
    if (this.#shared?.changed()) for (const signalFile of [...this.#files.values()]) this.#wakeAll(signalFile);
  };

  #touch(number: number): void {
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

  #watch(number: number, signalFile: SignalFile): void {
    if (!this.#shared || signalFile.watcher) return;
    const path = join(this.#shared.folder, String(number));
    const unwatch = (): void => {
      signalFile.watcher?.close();
      signalFile.watcher = undefined;
    };
    try {
      // The parent folder is not created, so a folder that was deleted with the store in it stays deleted.
      mkdirIfMissing(this.#shared.folder);
      closeSync(openSync(path, 'a'));
      signalFile.watcher = watch(path, (event) => {
        // The file was deleted. The poll watches a new one.
        if (event === 'rename') unwatch();
        this.#wakeAll(signalFile);
      }).on('error', unwatch);
    } catch (error) {
      if (this.#warned) return;
      this.#warned = true;
      this.#logger.warn(
        { event: 'watch_failed' },
        `Cannot watch ${path}, so calls may wait ${POLL_MS} ms to be noticed: ${messageOf(error)}`,
      );
    }
  }

  #wakeAll(signalFile: SignalFile): void {
    this.#wake([...signalFile.topics.values()].flatMap((listeners) => [...listeners]));
  }

  #wake(listeners: Iterable<() => void>): void {
    for (const listener of [...listeners]) if (!this.#closed) listener();
  }

  #drop(number: number, signalFile: SignalFile): void {
    signalFile.watcher?.close();
    this.#files.delete(number);
    if (this.#files.size > 0) return;
    clearInterval(this.#poll);
    this.#poll = undefined;
  }

  /** Every release that shares a file must agree on this. */
  #numberOf(topic: string): number {
    const text = `${this.#namespace}:${topic}`;
    let hash = 0;
    for (let index = 0; index < text.length; index++) hash = (hash * 31 + text.charCodeAt(index)) % 1_000_003;
    return hash % SIGNAL_FILES;
  }
}

function mkdirIfMissing(folder: string): void {
  try {
    mkdirSync(folder);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}
