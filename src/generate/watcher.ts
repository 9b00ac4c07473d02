import { unwatchFile, watchFile } from 'node:fs';

const POLL_MS = 200;

/** Tells when a file of a changing set changes. It polls, since editors replace files, which ends a native watch. */
export class FileWatcher {
  readonly #files = new Set<string>();
  #changed = false;
  #wake: (() => void) | undefined;

  readonly #onChange = (): void => {
    this.#changed = true;
    this.#wake?.();
  };

  add(files: readonly string[]): void {
    for (const file of files.filter((one) => !this.#files.has(one))) {
      this.#files.add(file);
      watchFile(file, { interval: POLL_MS }, this.#onChange);
    }
  }

  /** Resolves once a file has changed since the last call, or the signal aborts. */
  async next(signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', this.#onChange);
    if (!this.#changed && !signal.aborted) await new Promise<void>((resolve) => (this.#wake = resolve));
    this.#changed = false;
  }

  close(): void {
    for (const file of this.#files) unwatchFile(file, this.#onChange);
  }
}
