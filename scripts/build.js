// Compiles src into dist: first for Node, then the pages for browsers. Arguments go to tsc.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync } from 'node:fs';
import { createRequire } from 'node:module';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

function compile(...args) {
  const { status } = spawnSync(process.execPath, [tsc, ...args, ...process.argv.slice(2)], { stdio: 'inherit' });
  if (status !== 0) process.exitCode = status ?? 1;
}

compile('-p', 'tsconfig.build.json');
compile('-p', 'src/http/pages', '--noEmit', 'false', '--outDir', 'dist/http/pages');
cpSync('src/http/pages', 'dist/http/pages', { recursive: true, filter: (path) => !/\.(ts|json)$/.test(path) });

if (existsSync('dist/cli/main.js')) chmodSync('dist/cli/main.js', 0o755);
