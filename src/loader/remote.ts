import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { isRecord } from '../wire/codec/json.js';
import { describeValue } from '../wire/codec/walk.js';
import { loadReference, mainExport } from './references.js';
import { mustExist } from './registry.js';

const FILE_FIELDS = ['cert', 'key', 'ca', 'pfx'];

/** The remote target of an entry. The targets are loaded here, so that a map of local modules never pays for them. */
export async function remoteTarget(kind: 'soap' | 'jsonRpc', given: unknown, folder: string): Promise<unknown> {
  if (!isRecord(given)) {
    throw new TypeError(`"${kind}" must be an object such as { "url": … }, but got ${describeValue(given, true)}.`);
  }
  const options = { ...given };
  if (given.credentials !== undefined) options.credentials = await readCredentials(given.credentials, folder);
  if (typeof given.wsdl === 'string' && !/^(https?:|\s*<)/i.test(given.wsdl)) {
    options.wsdl = mustExist('file', resolve(folder, given.wsdl));
  }
  // Each checks its own options.
  if (kind === 'soap') return (await import('../targets/soap/target.js')).soapTarget(options);
  return (await import('../targets/json-rpc.js')).jsonRpcTarget(options as never);
}

/** A module that chooses them for each call, or the same ones for all. */
async function readCredentials(given: unknown, folder: string): Promise<unknown> {
  if (!isRecord(given)) {
    const credentials = mainExport(await loadReference('credentials', given, folder), []);
    if (typeof credentials === 'function') return credentials;
    throw new TypeError('the module of "credentials" must export a function from the call to its credentials.');
  }
  const credentials = { ...given };
  for (const field of FILE_FIELDS) {
    const value = given[field];
    if (typeof value !== 'string' || value.includes('-----BEGIN')) continue;
    const path = resolve(folder, value);
    // The value is not quoted: it may be a key in another form.
    if (!existsSync(path))
      throw new TypeError(`"credentials.${field}" is neither PEM text nor a file. Check the path.`);
    credentials[field] = readFileSync(path);
  }
  return credentials;
}
