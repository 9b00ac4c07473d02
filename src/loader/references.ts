import { resolve } from 'node:path';
import { messageOf } from '../call/error-record.js';
import { didYouMean, quote } from '../util/text.js';
import type { Exports, LoadModule } from './modules.js';
import { mustExist } from './collector.js';

export interface MapContext {
  /** The folder of the service map, which its paths are relative to. */
  readonly folder: string;
  readonly load: LoadModule;
}

/** Loads what an entry's field names: `./file.ts`, or `./file.ts#Name`, which makes that export the only one. */
export async function loadReference(field: string, reference: unknown, { folder, load }: MapContext): Promise<Exports> {
  if (typeof reference !== 'string' || reference === '') {
    throw new TypeError(`"${field}" must be the path of a module, such as "./${field}.ts".`);
  }
  const [, file = reference, name] = /^(.*)#([^#/\\.]+)$/.exec(reference) ?? [];
  try {
    const exports = await load(mustExist('file', resolve(folder, file)));
    if (name === undefined) return exports;
    if (Object.hasOwn(exports, name)) return { default: exports[name] };
    throw new TypeError(`it has no export ${quote(name)}.${didYouMean(name, Object.keys(exports))}`);
  } catch (error) {
    if (error instanceof Error) error.message = `"${field}" is ${quote(file, 300)}, but ${lowered(error)}`;
    throw error;
  }
}

/** The default export, or the only one. Failing that, the module is itself the object that is meant. */
export function mainExport(exports: Exports, members: readonly string[]): unknown {
  if ('default' in exports) return exports.default;
  const [only, ...others] = Object.entries(exports);
  return only && others.length === 0 && !members.includes(only[0]) ? only[1] : exports;
}

function lowered(error: Error): string {
  return messageOf(error).replace(/^There/, 'there');
}
