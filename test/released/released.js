import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe } from 'vitest';
import { Child, root } from '../support/processes.js';

/** The commit of callbus 0.1.0. */
const COMMIT = '5d0227c80dcbef6c7159f097aabcae1127143610';
const PATHS = ['package.json', 'tsconfig.json', 'src', 'contracts', 'worker', 'test/package', 'test/recipes'];

const hasHistory = spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: root }).status === 0;

/** A suite that gets `released.folder`, where the released commit is unpacked and built. */
export function describeReleased(name, suite) {
  if (!hasHistory) {
    const message = `"${name}" is SKIPPED, because git lacks the commit ${COMMIT}. Run "git fetch --unshallow".`;
    if (process.env.CI === 'true') throw new Error(`${message}\nWith CI=true this is a failure.`);
    // Vitest drops the console output of a file in which nothing runs.
    process.stderr.write(`\n${message}\n`);
  }
  describe.skipIf(!hasHistory)(name, () => {
    const released = { folder: undefined };
    beforeAll(async () => {
      released.folder = realpathSync(mkdtempSync(join(tmpdir(), 'callbus-released-')));
      await unpack(released.folder);
      await transpile(released.folder);
    });
    afterAll(() => rmSync(released.folder, { recursive: true, force: true }));
    suite(released);
  });
}

async function unpack(folder) {
  const archive = join(folder, 'released.tar');
  await new Child('git', ['archive', '--output', archive, COMMIT, ...PATHS]).succeeded();
  await new Child('tar', ['-xf', archive], { cwd: folder }).succeeded();
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
}

async function transpile(folder) {
  const entryPoints = readdirSync(join(folder, 'src'), { recursive: true })
    .filter((file) => file.endsWith('.ts') && !file.startsWith(join('http', 'pages')))
    .map((file) => join('src', file));
  await build({ absWorkingDir: folder, entryPoints, outbase: 'src', outdir: 'dist', format: 'esm', target: 'es2023' });
}
