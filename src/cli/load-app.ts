import { existsSync, realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { createJiti } from 'jiti';
import * as callbus from '../index.js';
import { isApp, type App } from '../invoker/app.js';
import { AppError, UsageError } from './failure.js';

/**
 * Loads the app that a TypeScript or JavaScript file exports. The app must get the very modules that the command runs:
 * with a second instance of callbus, `currentCall()` would find no call and faults would lose their class.
 */
export async function loadApp(file: string): Promise<App> {
  const path = resolve(file);
  if (!existsSync(path) || !statSync(path).isFile()) {
    throw new UsageError(`There is no file ${path}. Give the file that exports defineApp({ … }).`);
  }
  refuseAnotherCopy(file, path);

  const jiti = createJiti(path, { virtualModules: { callbus }, nativeModules: ['callbus'] });
  let exported: unknown;
  try {
    exported = await jiti.import(path, { default: true });
  } catch (error) {
    throw new AppError(`${file} could not be loaded:`, { cause: error });
  }
  // A module that was compiled to CommonJS keeps its default export one level down.
  const app = [exported, (Object(exported) as { default?: unknown }).default].find(isApp);
  if (app) return app;
  throw new UsageError(`${file} does not export an app. End it with: export default defineApp({ services: […] });`);
}

/** Node itself loads plain JavaScript, and would give it the project's copy. */
function refuseAnotherCopy(file: string, path: string): void {
  const theirs = packageSeenFrom(realpathSync(path));
  if (theirs === undefined || theirs === packageSeenFrom(import.meta.url)) return;
  throw new UsageError(`${file} uses another copy of callbus, in ${theirs}. Run that one: npx callbus in its project.`);
}

function packageSeenFrom(module: string): string | undefined {
  try {
    return dirname(createRequire(module).resolve('callbus/package.json'));
  } catch {
    return undefined;
  }
}
