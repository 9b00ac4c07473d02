// Each process has a file of JSON lines. A synchronous write is with the kernel when it returns, so SIGKILL loses none.
import { closeSync, fstatSync, openSync, readdirSync, readSync, writeSync } from 'node:fs';
import { basename, join } from 'node:path';

const SUFFIX = '.jsonl';

/** Gives a function that appends an entry, with the time, to the journal of the process called `name`. */
export function openJournal(folder, name) {
  const file = openSync(join(folder, name + SUFFIX), 'a');
  return (entry) => writeSync(file, `${JSON.stringify({ ...entry, at: Date.now() })}\n`);
}

/** Follows every journal in a folder. */
export class Journals {
  #folder;
  #offsets = new Map();
  #entries = [];
  #progress = new Map();
  #accepted = 0;

  constructor(folder) {
    this.#folder = folder;
  }

  /** All entries so far, in no particular order. */
  entries() {
    this.#catchUp();
    return this.#entries;
  }

  /** How many calls have been accepted. */
  accepted() {
    this.#catchUp();
    return this.#accepted;
  }

  /** When the process called `name` last had a call accepted or ran one, or 0. */
  progressOf(name) {
    this.#catchUp();
    return this.#progress.get(name) ?? 0;
  }

  #catchUp() {
    for (const file of readdirSync(this.#folder).filter((each) => each.endsWith(SUFFIX))) {
      for (const line of this.#newLines(file)) {
        const entry = JSON.parse(line);
        this.#entries.push(entry);
        if (entry.event === 'accepted') this.#accepted++;
        if (entry.event !== 'rejected') this.#progress.set(basename(file, SUFFIX), entry.at);
      }
    }
  }

  #newLines(name) {
    const offset = this.#offsets.get(name) ?? 0;
    const file = openSync(join(this.#folder, name), 'r');
    const bytes = Buffer.alloc(fstatSync(file).size - offset);
    readSync(file, bytes, 0, bytes.length, offset);
    closeSync(file);
    const whole = bytes.lastIndexOf('\n') + 1;
    this.#offsets.set(name, offset + whole);
    return bytes.toString('utf8', 0, whole).split('\n').slice(0, -1);
  }
}
