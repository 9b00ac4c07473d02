import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { isWsdl, sourceOf } from '../../generate/output.js';
import { encodingOf } from '../../wire/descriptor/encoding.js';

const SCRIPT = /\.[cm]?[jt]sx?$/;
/** A relative path in quotes: an import, or a module that a service map names. One that is no script is passed over. */
const RELATIVE = /["'](\.\.?\/[^"'\n]+)["']/g;
const GENERATED = /\.contract(\.[cm]?[jt]s)?$/;

/** The files that an app is made of, found without running it. */
export interface Sources {
  readonly files: ReadonlySet<string>;
  /** Each generated contract among them, which need not exist yet, with the file of its interfaces. */
  readonly generated: ReadonlyMap<string, string>;
}

/** Follows relative imports from an app's file, its service map, or every module of its folder. */
export function findSources(app: string): Sources {
  const files = new Set(rootsOf(resolve(app)));
  const generated = new Map<string, string>();
  for (const file of files) {
    if (!isFile(file)) continue;
    const source = sourceOf(file);
    // A WSDL's contract is left as it is, since the flags that it was generated with are not known.
    if (source !== undefined && !isWsdl(source)) {
      generated.set(file, source);
      files.add(source);
    }
    for (const [, specifier = ''] of textOf(file).matchAll(RELATIVE)) {
      const path = resolve(dirname(file), specifier);
      const found = scriptAt(path);
      const interfaces = !found && GENERATED.test(path) ? scriptAt(path.replace(GENERATED, '')) : undefined;
      if (interfaces) generated.set(path.replace(GENERATED, '.contract.ts'), interfaces);
      const next = found ?? interfaces;
      if (next) files.add(next);
    }
  }
  return { files, generated };
}

export function isScript(path: string): boolean {
  return SCRIPT.test(path);
}

/** A service map may be in UTF-16. Bad bytes are for the app's loader to report. */
function textOf(file: string): string {
  const bytes = readFileSync(file);
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

function rootsOf(path: string): string[] {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
  return readdirSync(path, { withFileTypes: true })
    .filter(({ name }) => name !== 'node_modules' && !name.startsWith('.'))
    .flatMap((entry) => (entry.isDirectory() || isScript(entry.name) ? rootsOf(join(path, entry.name)) : []));
}

/** TypeScript imports `./a.js` to mean `./a.ts`, and a bundler's user may leave the ending out. */
function scriptAt(path: string): string | undefined {
  const guesses = [path.replace(/\.([cm]?)js$/, '.$1ts'), path, `${path}.ts`, `${path}.js`, join(path, 'index.ts')];
  return guesses.find((guess) => isScript(guess) && isFile(guess));
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
