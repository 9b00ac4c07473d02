// Builds the pages for browsers into dist/dashboard: a script and a stylesheet for each, and nothing from elsewhere.
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));

const ENTRIES = {
  docs: ['docs.html', 'docs.ts', 'docs.css'],
  ui: ['ui.html', 'ui/main.tsx', 'ui/styles/index.css'],
  icon: ['icon.svg'],
};

/** Resolves to the files that it has written. */
export async function buildPages() {
  const { outputFiles } = await build({
    absWorkingDir: join(root, 'src/dashboard'),
    entryPoints: Object.entries(ENTRIES).flatMap(([out, files]) => files.map((file) => ({ in: `./${file}`, out }))),
    outdir: join(root, 'dist/dashboard'),
    loader: { '.html': 'copy', '.svg': 'copy' },
    bundle: true,
    format: 'esm',
    target: 'es2023',
    minify: true,
    write: false,
  });
  const licence = readFileSync(join(root, 'node_modules/preact/LICENSE'), 'utf8');
  for (const { path, text } of outputFiles) {
    const notice = path.endsWith('ui.js') ? `/*! This file includes Preact.\n\n${licence}*/\n` : '';
    mkdirSync(dirname(path), { recursive: true });
    // A server may be reading this very file.
    writeFileSync(`${path}.${process.pid}`, notice + text);
    renameSync(`${path}.${process.pid}`, path);
  }
  return outputFiles.map(({ path }) => path);
}
