import * as library from '../library.js';
import type { Service } from '../worker/define/service.js';
import type { FolderOptions } from './folder.js';
import type { Exports } from './modules.js';

// The rest of the loader is imported on first use, so that a program which only sends calls does not evaluate it.

/**
 * The services of a JSON file that maps interfaces to local modules or remote targets. Paths in it are relative to the
 * file, and `${NAME}` reads the environment. A mistake is refused with a `TypeError` that names the file and the entry.
 *
 * ```json
 * { "shop.Billing": { "contract": "./contracts/billing.ts", "module": "./billing.ts", "concurrency": 8 } }
 * ```
 */
export async function servicesFromFile(file: string | URL): Promise<Service[]> {
  return (await import('./file.js')).readServiceMap(file, loadModule);
}

/**
 * The services that the `.ts` and `.js` modules of a folder export, at any depth. Tests, declarations and names that
 * start with `_` or `.` are skipped. A mistake is refused with a `TypeError` that names its file.
 *
 * ```ts
 * export default defineApp({ services: await servicesFromFolder(new URL('services', import.meta.url)) });
 * ```
 */
export async function servicesFromFolder(folder: string | URL, options: FolderOptions = {}): Promise<Service[]> {
  return (await import('./folder.js')).readFolder(folder, options, loadModule);
}

/** Everything that src/index.ts exports. */
const callbus = { ...library, servicesFromFile, servicesFromFolder };

/** @internal Loads a user's module, whose imports of `callbus` get this very instance. */
export async function loadModule(path: string): Promise<Exports> {
  return (await import('./modules.js')).importModule(path, callbus);
}
