import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../call/error-record.js';
import type { Contract } from '../contract/contract.js';
import type { Service } from '../worker/define/service.js';
import { LoadError } from './modules.js';

/** Collects services and the errors of loading them, so that one start reports every error. */
export class ServiceCollector {
  readonly #byName = new Map<string, { service: Service; source: string }>();
  readonly #errors: string[] = [];
  #cause: unknown;

  /** Adds what `read` gives. `source` is the file, or the file and its entry. */
  async add(source: string, read: () => Promise<Service[]>): Promise<void> {
    try {
      for (const service of await read()) {
        const { name } = service.contract;
        const earlier = this.#byName.get(name);
        if (!earlier) this.#byName.set(name, { service, source });
        else if (earlier.service !== service) {
          throw new TypeError(`${name} is already implemented by ${earlier.source}. Keep one.`);
        }
      }
    } catch (error) {
      if (error instanceof LoadError) this.#cause ??= error.cause;
      this.#errors.push(`${source}: ${messageOf(error)}`);
    }
  }

  /** Throws a `TypeError` with a line for each mistake. Its cause is the first error that a module itself threw. */
  services(): Service[] {
    if (this.#errors.length === 0) return [...this.#byName.values()].map(({ service }) => service);
    throw new TypeError(this.#errors.join('\n'), this.#cause === undefined ? {} : { cause: this.#cause });
  }
}

export function isContract(value: unknown): value is Contract {
  const { name, methods, aliases } = Object(value) as Partial<Contract>;
  return typeof name === 'string' && typeof methods === 'object' && Array.isArray(aliases);
}

export function isService(value: unknown): value is Service {
  const { contract, plan } = Object(value) as Partial<Service>;
  return contract !== undefined && plan !== undefined;
}

/** A path as the user gave it, or that of a `file:` URL. */
export function pathOf(location: string | URL): string {
  return typeof location === 'string' && !location.startsWith('file:') ? location : fileURLToPath(location);
}

/**
 * Returns the absolute path. Both Unicode forms are tried, since editors and file systems encode accents differently.
 */
export function mustExist(kind: 'file' | 'folder', path: string): string {
  const found = [path, path.normalize('NFC'), path.normalize('NFD')].find(
    (form) => statSync(form, { throwIfNoEntry: false })?.isDirectory() === (kind === 'folder'),
  );
  if (found !== undefined) return resolve(found);
  throw new TypeError(`There is no ${kind} ${resolve(path)}. Check the path.`);
}
