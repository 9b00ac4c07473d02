import { randomUUID } from 'node:crypto';
import { link, mkdir, open, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { resource } from 'callbus';

/**
 * A stand-in for a database: records are JSON files that never change. Writes are staged, and nobody sees them before
 * the commit. Each record appears whole or not at all, and of two workers that write the same one, only one can win.
 */
export class Transaction {
  readonly #folder: string;
  readonly #staging: string;
  /** Staged files, by the path that each will get. */
  readonly #staged = new Map<string, string>();

  constructor(folder: string) {
    this.#folder = folder;
    this.#staging = join(folder, 'staging', randomUUID());
  }

  /** A committed record. */
  async get<Row>(table: string, id: string): Promise<Row | undefined> {
    const text = await readFile(this.#path(table, id), 'utf8').catch(unless('ENOENT'));
    return text === undefined ? undefined : (JSON.parse(text) as Row);
  }

  /** The ids of a table's committed records. */
  async ids(table: string): Promise<string[]> {
    const files = (await readdir(join(this.#folder, table)).catch(unless('ENOENT'))) ?? [];
    return files.map((file) => file.replace(/\.json$/, '')).sort();
  }

  /** Stages a record. To insert the same record again is harmless, so a call that is repeated changes nothing. */
  async insert(table: string, id: string, row: object): Promise<void> {
    const file = join(this.#staging, randomUUID());
    await mkdir(this.#staging, { recursive: true });
    await writeFile(file, JSON.stringify(row), { flush: true });
    this.#staged.set(this.#path(table, id), file);
  }

  async commit(): Promise<void> {
    for (const [path, file] of this.#staged) {
      await mkdir(dirname(path), { recursive: true });
      // Unlike a rename, a link never replaces what another worker has committed.
      await link(file, path).catch(unless('EEXIST'));
      const [ours, stored] = await Promise.all([readFile(file), readFile(path)]);
      if (!ours.equals(stored)) throw new Error(`Another call has written a different ${path}.`);
      await syncFolder(dirname(path));
    }
    await this.discard();
  }

  /** Drops whatever is staged. */
  async discard(): Promise<void> {
    await rm(this.#staging, { recursive: true, force: true });
  }

  #path(table: string, id: string): string {
    return join(this.#folder, table, `${id}.json`);
  }
}

/** One call's transaction on the folder that `SHOP_DATA` names. */
export const transaction = resource({
  open: () => new Transaction(resolve(process.env.SHOP_DATA || '.callbus/shop')),
  close: (tx) => tx.commit(),
  abort: (tx) => tx.discard(),
});

async function syncFolder(path: string): Promise<void> {
  // Windows cannot sync a folder.
  if (process.platform === 'win32') return;
  const folder = await open(path);
  await folder.sync().finally(() => folder.close());
}

/** Rethrows any error but the expected one. */
function unless(code: string): (error: unknown) => undefined {
  return (error) => {
    if ((error as NodeJS.ErrnoException).code !== code) throw error;
  };
}
