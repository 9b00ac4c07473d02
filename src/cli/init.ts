import { lstatSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, relative, resolve, sep } from 'node:path';
import { UsageError } from './failure.js';
import { print } from './render/output.js';
import { settingsFor, SOURCES } from './starter.js';

/** Writes the starter project. Settings that exist are kept; a source file that exists stops it before it writes. */
export function init(folder: string, version: string): void {
  const exists = (name: string): boolean => lstatSync(join(folder, name), { throwIfNoEntry: false }) !== undefined;
  mkdirSync(folder, { recursive: true });
  const taken = Object.keys(SOURCES).filter(exists);
  if (taken.length > 0) {
    throw new UsageError(`${taken.join(', ')} would be overwritten, so nothing was written. Name another folder.`);
  }

  for (const [name, text] of Object.entries({ ...settingsFor(version), ...SOURCES })) {
    const kept = exists(name);
    if (!kept) writeFileSync(join(folder, name), text, { flag: 'wx' });
    print(`${kept ? 'kept ' : 'wrote'} ${join(folder, name)}`);
  }
  const place = relative('.', folder);
  const steps = [
    ...(place === '' ? [] : [`cd ${place}`]),
    ...installs(folder),
    'npx callbus dev app.ts   # the worker and the HTTP endpoint',
    'npx jiti producer.ts     # in a second terminal: makes two calls',
    'npx jiti app.test.ts     # the test',
  ];
  print(`\nNext:\n\n${steps.map((step) => `  ${step}`).join('\n')}\n`);
}

function installs(folder: string): string[] {
  const lacks = (name: string): boolean => {
    try {
      return !createRequire(resolve(folder, 'app.ts')).resolve(`${name}/package.json`);
    } catch {
      return true;
    }
  };
  if (lacks('callbus')) return [`npm install ${origin()}`, 'npm install --save-dev typescript@6 @types/node jiti'];
  return lacks('typescript')
    ? ['npm install --save-dev typescript@6 @types/node   # only to change the interface']
    : [];
}

/** What to give `npm install`: the package's name, or the path of this clone if the command runs from one. */
function origin(): string {
  const root = resolve(import.meta.dirname, '../..');
  if (root.split(sep).includes('node_modules')) return 'callbus';
  return root.includes(' ') ? `"${root}"` : root;
}
