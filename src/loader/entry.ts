import { namesOfContract, type Contract } from '../contract/contract.js';
import { didYouMean, quote } from '../util/text.js';
import { isRecord } from '../wire/codec/json.js';
import { describeValue } from '../wire/codec/walk.js';
import { implement, type Service } from '../worker/define/service.js';
import { exportedValues, LoadError } from './modules.js';
import { loadReference, mainExport, type MapContext } from './references.js';
import { isContract, isService } from './collector.js';
import { readRemoteTarget } from './remote.js';

const TARGETS = ['module', 'soap', 'jsonRpc'] as const;
const SECTIONS = ['retry', 'breaker', 'rateLimit', 'groups', 'methods'];

/** One entry of a map as a service. What is not its contract or its target is an option of `implement`. */
export async function readEntry(name: string, entry: unknown, context: MapContext): Promise<Service> {
  if (!isRecord(entry)) {
    throw new TypeError(`it must be an object with "contract" and a target, but got ${describeValue(entry, true)}.`);
  }
  const { contract: reference, module, soap, jsonRpc, ...options } = entry;
  const [kind, other] = TARGETS.filter((field) => field in entry);
  if (reference === undefined) throw missing('"contract", the module that exports its contract', options, ['contract']);
  if (!kind) throw missing('a target: "module", "soap" or "jsonRpc"', options, TARGETS);
  if (other) throw new TypeError(`it has both "${kind}" and "${other}". Keep one.`);
  const settings = readOptions(options, '');

  const contract = await findContract(name, reference, context);
  const target =
    kind === 'module'
      ? await localTarget(contract, module, context)
      : await readRemoteTarget(kind, soap ?? jsonRpc, context);
  return implement(contract, target, settings);
}

async function findContract(name: string, reference: unknown, context: MapContext): Promise<Contract> {
  const contracts = exportedValues(await loadReference('contract', reference, context)).filter(isContract);
  const found = contracts.find((contract) => namesOfContract(contract).includes(name));
  if (found) return found;
  const names = contracts.map((contract) => contract.name);
  const hint = didYouMean(name, names) || ` It exports ${names.join(', ') || 'no contract at all'}.`;
  throw new TypeError(`${String(reference)} exports no contract with that name or alias.${hint}`);
}

/** A class is instantiated here, once, so that a missing method is reported at start-up. */
async function localTarget(contract: Contract, reference: unknown, context: MapContext): Promise<unknown> {
  const target = mainExport(await loadReference('module', reference, context), Object.keys(contract.methods));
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
 * Checks the shapes that the compiler would check in a program, since `"retry": 3` or `"timeout": null` would be
 * silently ignored. A number may come as text, as it does from a variable.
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
  const near = Object.keys(options).find((field) => didYouMean(field, fields));
  return new TypeError(`it needs ${what}.${near ? ` It has ${quote(near)}.${didYouMean(near, fields)}` : ''}`);
}
