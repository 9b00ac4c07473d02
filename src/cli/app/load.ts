import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { messageOf } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';
import { LoadError } from '../../loader/modules.js';
import { loadModule, servicesFromFile, servicesFromFolder } from '../../loader/services.js';
import { defineApp, isApp, type App } from '../../worker/define/app.js';
import { AppError, UsageError } from '../failure.js';

/** Loads the app that a module exports, or makes one from a folder of service modules or from a JSON map. */
export async function loadApp(file: string): Promise<App> {
  const path = resolve(file);
  const found = statSync(path, { throwIfNoEntry: false });
  if (!found) {
    throw new UsageError(
      `There is no file ${path}. Give the file that exports defineApp({ … }), a folder of services, or a .json map.`,
    );
  }
  if (!found.isDirectory() && !/\.json$/i.test(file)) return exportedApp(file, path);
  try {
    return defineApp({ services: await (found.isDirectory() ? servicesFromFolder(file) : servicesFromFile(file)) });
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    const { message, cause } = error;
    throw cause === undefined || cause instanceof CallError
      ? new UsageError(message)
      : new AppError(message, { cause });
  }
}

async function exportedApp(file: string, path: string): Promise<App> {
  const exports = await loadModule(path).catch((error: unknown) => {
    if (error instanceof LoadError) throw new AppError(`${file} could not be loaded:`, { cause: error.cause });
    throw new UsageError(`${file}: ${messageOf(error)}`);
  });
  const app = [exports.default, exports].find(isApp);
  if (app) return app;
  throw new UsageError(`${file} does not export an app. End it with: export default defineApp({ services: […] });`);
}
