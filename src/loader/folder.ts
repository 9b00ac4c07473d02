import { readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { matcherOf } from '../call/pattern.js';
import { checkOptions } from '../util/options.js';
import { didYouMean, quote } from '../util/text.js';
import { isApp } from '../worker/define/app.js';
import type { Service } from '../worker/define/service.js';
import { exportedValues, type Exports, type LoadModule } from './modules.js';
import { isContract, isService, mustExist, pathOf, ServiceCollector } from './collector.js';

/** The options of `servicesFromFolder`. */
export interface FolderOptions {
  /** Files and folders to leave out, by name or by path within the folder. `*` stands for any characters. */
  exclude?: readonly string[];
}

const MODULE = /\.[cm]?[jt]s$/;
const SKIPPED = /^[._]|^(node_modules|tests?)$|\.(test|spec|d)\.[cm]?[jt]s$/;

export async function readFolder(folder: string | URL, options: FolderOptions, load: LoadModule): Promise<Service[]> {
  checkOptions('servicesFromFolder', options, ['exclude']);
  const root = pathOf(folder);
  mustExist('folder', root);
  const collector = new ServiceCollector();
  for (const file of modulesIn(root, options.exclude ?? [])) {
    await collector.add(join(root, file), async () => servicesOf(await load(resolve(root, file))));
  }
  const services = collector.services();
  if (services.length > 0) return services;
  throw new TypeError(`${root} has no service. Add a .ts or .js module with: export default implement(…);`);
}

/** A module that is neither service nor contract is refused: a forgotten `export` would leave calls waiting for ever. */
function servicesOf(exports: Exports): Service[] {
  const values = exportedValues(exports);
  if (values.some(isApp)) throw new TypeError('it exports a whole app. Run that file, or exclude it.');
  const services = values.filter(isService);
  if (services.length > 0 || values.some(isContract)) return services;
  throw new TypeError('it exports no service. Export implement(…), or start its name with "_", or exclude it.');
}

/** Paths within the folder, with forward slashes, in a fixed order. */
function modulesIn(root: string, exclude: unknown): string[] {
  if (!Array.isArray(exclude) || !exclude.every((pattern) => typeof pattern === 'string' && !pattern.startsWith('!'))) {
    throw new TypeError(
      `servicesFromFolder: "exclude" must be a list of names or paths, such as ['legacy', '*.old.ts'].`,
    );
  }
  const patterns = (exclude as string[]).map((pattern) => pattern.replace(/^(\.|\*\*)\/|\/$/g, ''));
  const excluded = matcherOf(patterns);
  const seen = new Set<string>();
  const walk = (prefix: string): string[] =>
    readdirSync(join(root, prefix))
      .sort()
      .flatMap((name) => {
        const path = prefix + name;
        seen.add(name).add(path);
        if (SKIPPED.test(name) || excluded(name) || excluded(path)) return [];
        if (statSync(join(root, path)).isDirectory()) return walk(`${path}/`);
        return MODULE.test(name) ? [path] : [];
      });
  const modules = walk('');

  // A mistyped exclusion would run the very service that was meant to stay off.
  const unmatched = patterns.find((pattern) => !pattern.includes('*') && !seen.has(pattern));
  if (unmatched === undefined) return modules;
  throw new TypeError(
    `${root} has no ${quote(unmatched)} to exclude.${didYouMean(unmatched, seen) || ' Check the name.'}`,
  );
}
