import { readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf } from '../call/error-record.js';
import { quote } from '../util/text.js';
import { isRecord } from '../wire/codec/json.js';
import { parseJson } from '../wire/codec/parse-json.js';
import { commentHint, decodeText, withLineNumber } from '../wire/descriptor/encoding.js';
import type { Service } from '../worker/define/service.js';
import { readEntry } from './entry.js';
import { LoadError } from './modules.js';
import { mustExist, pathOf, Registry } from './registry.js';
import { Variables } from './variables.js';

/**
 * The services of a JSON file that maps interfaces to local modules or remote targets. Paths in it are relative to the
 * file, and `${NAME}` reads the environment. A mistake is refused with a `TypeError` that names the file and the entry.
 *
 * ```json
 * { "shop.Billing": { "contract": "./contracts/billing.ts", "module": "./billing.ts", "concurrency": 8 } }
 * ```
 */
export async function servicesFromFile(file: string | URL): Promise<Service[]> {
  const name = pathOf(file);
  const folder = dirname(mustExist('file', name));
  const registry = new Registry();
  for (const [key, entry] of entriesOf(await readFile(name), name)) {
    await registry.add(`${name}, entry ${quote(key)}`, async () => {
      const variables = new Variables();
      try {
        return [await readEntry(key, variables.expand(entry), folder)];
      } catch (error) {
        throw error instanceof LoadError ? error : new TypeError(variables.conceal(messageOf(error)));
      }
    });
  }
  return registry.services();
}

function entriesOf(bytes: Buffer, name: string): [string, unknown][] {
  let text = '';
  let json: unknown;
  try {
    json = parseJson((text = decodeText(bytes, name)), name);
  } catch (error) {
    throw new TypeError(withLineNumber(messageOf(error), text) + commentHint(text), { cause: error });
  }
  if (isRecord(json) && Object.keys(json).length > 0) return Object.entries(json);
  throw new TypeError(`${name} must map interfaces to entries: { "shop.Billing": { "contract": …, "module": … } }.`);
}
