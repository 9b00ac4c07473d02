import type { Contract } from '../contract/contract.js';
import { didYouMean, quote } from '../util/text.js';
import { isRecord } from '../wire/codec/json.js';
import { describeValue } from '../wire/codec/walk.js';
import { implement, type Service } from '../worker/define/service.js';
import { exportedValues, LoadError } from './modules.js';
import { loadReference, mainExport } from './references.js';
import { isContract, isService } from './registry.js';
import { remoteTarget } from './remote.js';

const TARGETS = ['module', 'soap', 'jsonRpc'] as const;
const SECTIONS = ['retry', 'breaker', 'rateLimit', 'methods'];

/** One entry of a map as a service. What is not its contract or its target is an option of `implement`. */
export async function readEntry(name: string, entry: unknown, folder: string): Promise<Service> {
  if (!isRecord(entry)) {
    throw new TypeError(`it must be an object with "contract" and a target, but got ${describeValue(entry, true)}.`);
  }
  const { contract: reference, module, soap, jsonRpc, ...options } = entry;
  const [kind, other] = TARGETS.filter((field) => field in entry);
  if (reference === undefined) throw missing('"contract", the module that exports its contract', options, ['contract']);
  if (!kind) throw missing('a target: "module", "soap" or "jsonRpc"', options, TARGETS);
  if (other) throw new TypeError(`it has both "${kind}" and "${other}". Keep one.`);
  const settings = readOptions(options, '');

  const contract = await findContract(name, reference, folder);
  const target =
    kind === 'module' ? await localTarget(contract, module, folder) : await remoteTarget(kind, soap ?? jsonRpc, folder);
  return implement(contract, target, settings);
}

async function findContract(name: string, reference: unknown, folder: string): Promise<Contract> {
  const contracts = exportedValues(await loadReference('contract', reference, folder)).filter(isContract);
  const found = contracts.find((contract) => contract.name === name || contract.aliases.includes(name));
  if (found) return found;
  const names = contracts.map((contract) => contract.name);
  const hint = didYouMean(name, names) || ` It exports ${names.join(', ') || 'no contract at all'}.`;
  throw new TypeError(`${String(reference)} exports no contract with that name or alias.${hint}`);
}

/** A class is made once, now, so that a method that it lacks is found at start. */
async function localTarget(contract: Contract, reference: unknown, folder: string): Promise<unknown> {
  const target = mainExport(await loadReference('module', reference, folder), Object.keys(contract.methods));
  if (isService(target)) {
    throw new TypeError(`${String(reference)} exports implement(…). Export only its target: the entry sets the rest.`);
  }
  if (typeof target !== 'function' || !/^class\b/.test(Function.prototype.toString.call(target))) return target;
  if (target.length > 0) {
    throw new TypeError(
      `the class ${target.name} needs arguments. Export a factory: (scope) => new ${target.name}(…).`,
    );
  }
  try {
    return Reflect.construct(target, []);
  } catch (error) {
    throw new LoadError(error);
  }
}

/**
 * The compiler holds a program to these shapes; in JSON, `"retry": 3` or `"timeout": null` would be ignored in silence.
 * A number may come as text, as it does from a variable.
 */
function readOptions(options: Record<string, unknown>, prefix: string): Record<string, unknown> {
  const read = (name: string, value: unknown): unknown => {
    if (value === null) throw new TypeError(`"${prefix}${name}" is null. Give it a value, or leave it out.`);
    if (prefix !== 'methods.' && !SECTIONS.includes(name)) {
      return typeof value === 'string' && /^\d+(\.\d+)?$/.test(value) ? Number(value) : value;
    }
    if (isRecord(value)) return readOptions(value, `${prefix}${name}.`);
    throw new TypeError(`"${prefix}${name}" must be an object, but got ${describeValue(value, true)}.`);
  };
  return Object.fromEntries(Object.entries(options).map(([name, value]) => [name, read(name, value)]));
}

function missing(what: string, options: object, fields: readonly string[]): TypeError {
  const near = Object.keys(options).find((key) => didYouMean(key, fields));
  return new TypeError(`it needs ${what}.${near ? ` It has ${quote(near)}.${didYouMean(near, fields)}` : ''}`);
}
