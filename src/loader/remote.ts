import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { isRecord } from '../wire/codec/json.js';
import { describeValue } from '../wire/codec/walk.js';
import { loadReference, mainExport, type MapContext } from './references.js';
import { mustExist } from './collector.js';

const FILE_FIELDS = ['cert', 'key', 'ca', 'pfx'];

/** The remote target of an entry. The targets are loaded here, so that a map of local modules never pays for them. */
export async function readRemoteTarget(
  kind: 'soap' | 'jsonRpc',
  given: unknown,
  context: MapContext,
): Promise<unknown> {
  if (!isRecord(given)) {
    throw new TypeError(`"${kind}" must be an object such as { "url": … }, but got ${describeValue(given, true)}.`);
  }
  const options = { ...given };
  if (given.credentials !== undefined) options.credentials = await readCredentials(given.credentials, context);
  if (typeof given.wsdl === 'string' && !/^(https?:|\s*<)/i.test(given.wsdl)) {
    options.wsdl = mustExist('file', resolve(context.folder, given.wsdl));
  }
  // The casts are safe, since each target checks its own options.
  if (kind === 'soap') return (await import('../targets/soap/target.js')).soapTarget(options);
  return (await import('../targets/json-rpc.js')).jsonRpcTarget(options as never);
}

/** Reads `credentials`: the path of a module that chooses them for each call, or an object that holds for all calls. */
async function readCredentials(given: unknown, context: MapContext): Promise<unknown> {
  if (!isRecord(given)) {
    const credentials = mainExport(await loadReference('credentials', given, context), []);
    if (typeof credentials === 'function') return credentials;
    throw new TypeError('the module of "credentials" must export a function from the call to its credentials.');
  }
  const credentials = { ...given };
  for (const field of FILE_FIELDS) {
    const value = given[field];
    if (typeof value !== 'string' || value.includes('-----BEGIN')) continue;
    const path = resolve(context.folder, value);
    // The value is not quoted: it may be a key in another form.
    if (!existsSync(path))
      throw new TypeError(`"credentials.${field}" is neither PEM text nor a file. Check the path.`);
    credentials[field] = readFileSync(path);
  }
  return credentials;
}
