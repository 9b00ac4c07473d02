import { mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buildPages } from '../../scripts/pages.js';
import { root } from './processes.js';

const modified = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Brings dist up to date for the tests' child processes and browser. Types are `npm run typecheck`'s job. */
export async function build() {
  await buildPages();
  const stale = readdirSync(join(root, 'src'), { recursive: true })
    .filter((file) => file.endsWith('.ts') && !file.startsWith('dashboard'))
    .map((file) => ({ source: join(root, 'src', file), output: join(root, 'dist', file.replace(/ts$/, 'js')) }))
    .filter(({ source, output }) => modified(source) >= modified(output));
  if (stale.length === 0) return;
  const { default: ts } = await import('typescript');
  const compilerOptions = { target: 'es2023', module: 'esnext', verbatimModuleSyntax: true };
  for (const { source, output } of stale) {
    const text = readFileSync(source, 'utf8');
    const { outputText } = ts.transpileModule(text, { compilerOptions, fileName: source });
    mkdirSync(dirname(output), { recursive: true });
    // Another run's child may be loading this very file.
    writeFileSync(`${output}.${process.pid}`, outputText, { mode: outputText.startsWith('#!') ? 0o755 : 0o644 });
    renameSync(`${output}.${process.pid}`, output);
  }
}

if (process.argv[1] === import.meta.filename) await build();
