// An ESLint rule against import cycles. Unlike the usual plugins it counts type imports, since they confuse a reader too.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const importsByFile = new Map();

function sourceOf(importer, specifier) {
  if (!specifier.startsWith('.')) return undefined;
  return ['.ts', '.tsx']
    .map((ending) => resolve(dirname(importer), specifier.replace(/\.js$/, ending)))
    .find(existsSync);
}

function importsOf(file) {
  if (!importsByFile.has(file)) {
    const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'));
    importsByFile.set(
      file,
      importedFiles.flatMap(({ fileName }) => sourceOf(file, fileName) ?? []),
    );
  }
  return importsByFile.get(file);
}

/** The chain of imports from one file to another, if there is one. */
function chain(from, to, seen = new Set()) {
  if (from === to) return [to];
  if (seen.has(from)) return undefined;
  seen.add(from);
  for (const next of importsOf(from)) {
    const rest = chain(next, to, seen);
    if (rest) return [from, ...rest];
  }
  return undefined;
}

export const noImportCycle = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    function check({ source }) {
      const imported = typeof source?.value === 'string' && sourceOf(context.filename, source.value);
      const cycle = imported && chain(imported, context.filename);
      if (!cycle) return;
      const names = cycle.map((file) => relative(context.cwd, file));
      context.report({ node: source, message: `This import leads back here: ${names.join(' → ')}.` });
    }
    return { 'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration': check };
  },
};
