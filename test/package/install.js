import { cpSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { Child, root } from '../support/processes.js';

/**
 * A project outside the repository, as an install leaves it, with no registry asked. It has the package and its
 * dependencies, and nothing else: no SQLite, no compiler, and no types that only development has.
 */
export async function install() {
  const project = realpathSync(mkdtempSync(join(tmpdir(), 'callbus-package-')));
  const installed = join(project, 'node_modules/callbus');
  cpSync(join(root, 'dist'), join(installed, 'dist'), { recursive: true, filter: (file) => !file.endsWith('.d.ts') });
  for (const file of ['package.json', 'contracts/descriptor.schema.json']) {
    cpSync(join(root, file), join(installed, file));
  }
  for (const name of Object.keys(JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).dependencies)) {
    const link = join(project, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(root, 'node_modules', name), link);
  }
  // The tests' own build has no declarations.
  const tsc = ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json', '--noCheck', '--emitDeclarationOnly'];
  const output = ['--outDir', join(installed, 'dist'), '--tsBuildInfoFile', join(project, '.tsbuildinfo')];
  await new Child(process.execPath, [...tsc, ...output]).succeeded();
  return { project, installed };
}
