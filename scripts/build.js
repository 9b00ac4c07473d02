// Compiles src into dist: first for Node, then the pages for browsers. Arguments go to tsc.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { buildPages } from './pages.js';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const args = [tsc, '-p', 'tsconfig.build.json', ...process.argv.slice(2)];
const { status } = spawnSync(process.execPath, args, { stdio: 'inherit' });
if (status !== 0) process.exitCode = status ?? 1;

await buildPages();

if (existsSync('dist/cli/main.js')) chmodSync('dist/cli/main.js', 0o755);
