import { readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf } from '../call/error-record.js';
import { quote } from '../util/text.js';
import { isRecord } from '../wire/codec/json.js';
import { parseJson } from '../wire/codec/parse-json.js';
import { commentHint, decodeText, withLineNumber } from '../wire/descriptor/encoding.js';
import type { Service } from '../worker/define/service.js';
import { readEntry } from './entry.js';
import { LoadError, type LoadModule } from './modules.js';
import { mustExist, pathOf, ServiceCollector } from './collector.js';
import { Variables } from './variables.js';

export async function readServiceMap(file: string | URL, load: LoadModule): Promise<Service[]> {
  const name = pathOf(file);
  const context = { folder: dirname(mustExist('file', name)), load };
  const collector = new ServiceCollector();
  for (const [interfaceName, entry] of entriesOf(await readFile(name), name)) {
    await collector.add(`${name}, entry ${quote(interfaceName)}`, async () => {
      const variables = new Variables();
      try {
        return [await readEntry(interfaceName, variables.expand(entry), context)];
      } catch (error) {
        throw error instanceof LoadError ? error : new TypeError(variables.conceal(messageOf(error)));
      }
    });
  }
  return collector.services();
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
