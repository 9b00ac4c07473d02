import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../call/error-record.js';
import type { Contract } from '../contract/contract.js';
import type { Service } from '../worker/define/service.js';
import { LoadError } from './modules.js';

/** Gathers services, and every mistake on the way, so that one start reports them all. */
export class Registry {
  private readonly byName = new Map<string, { service: Service; place: string }>();
  private readonly mistakes: string[] = [];
  private cause: unknown;

  /** Adds what `read` gives. `place` is the file, or the file and its entry. */
  async add(place: string, read: () => Promise<Service[]>): Promise<void> {
    try {
      for (const service of await read()) {
        const { name } = service.contract;
        const earlier = this.byName.get(name);
        if (!earlier) this.byName.set(name, { service, place });
        else if (earlier.service !== service) {
          throw new TypeError(`${name} is already implemented by ${earlier.place}. Keep one.`);
        }
      }
    } catch (error) {
      if (error instanceof LoadError) this.cause ??= error.cause;
      this.mistakes.push(`${place}: ${messageOf(error)}`);
    }
  }

  /** Throws a `TypeError` with a line for each mistake. Its cause is the first error that a module itself threw. */
  services(): Service[] {
    if (this.mistakes.length === 0) return [...this.byName.values()].map(({ service }) => service);
    throw new TypeError(this.mistakes.join('\n'), this.cause === undefined ? {} : { cause: this.cause });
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

/** The absolute path. Editors and file systems differ on whether an accent is a character of its own. */
export function mustExist(kind: 'file' | 'folder', path: string): string {
  const found = [path, path.normalize('NFC'), path.normalize('NFD')].find(
    (form) => statSync(form, { throwIfNoEntry: false })?.isDirectory() === (kind === 'folder'),
  );
  if (found !== undefined) return resolve(found);
  throw new TypeError(`There is no ${kind} ${resolve(path)}. Check the path.`);
}
