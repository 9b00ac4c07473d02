import type { ErrorRecord } from '../../call/error-record.js';
import type { Contract } from '../../contract/contract.js';
import { truncate } from '../../util/text.js';
import { contractMarks } from '../catalog.js';
import type { Descriptor, WireArgs } from '../descriptor/descriptor.js';
import { DESCRIPTOR_SCHEMA } from '../descriptor/schema.js';
import { hiddenKeys, nameAt, type ArgKey } from './marks.js';
import { SENSITIVE } from './secrets.js';

export { SENSITIVE };

const OUTLINE_LENGTH = 2000;

/** All that is known of a call's arguments. */
export interface Knowledge {
  readonly hidden: ReadonlySet<ArgKey>;
  readonly names: readonly string[] | undefined;
}

/**
 * Whether anyone has said which arguments are sensitive. A worker's record of a failure has, even by marking none. The
 * ledger records a cancellation or a conflict by itself, with no contract to ask.
 */
export function isVetted(descriptor: Descriptor, contract: Contract | undefined, error?: ErrorRecord): boolean {
  if (contract !== undefined || (descriptor.sensitive ?? error?.sensitive) !== undefined) return true;
  return error !== undefined && error.code !== 'cancelled' && error.code !== 'conflict';
}

/** Pools what the contract, the descriptor and the worker's record say. It is hidden if any hides it, or if none knows. */
export function knowledgeOf(descriptor: Descriptor, contract: Contract | undefined, error?: ErrorRecord): Knowledge {
  const sources = [contract && contractMarks(contract, descriptor), error, descriptor];
  if (!isVetted(descriptor, contract, error)) sources.push({ sensitive: true });
  return {
    hidden: hiddenKeys(descriptor.args ?? [], ...sources),
    names: sources.find((marks) => marks?.argNames)?.argNames,
  };
}

/**
 * A call's arguments as people may see them: wire JSON, by name where the names are known and else as sent, with
 * "[sensitive]" for each that is sensitive or may be. Pass the call's error too: it has what the worker knew.
 */
export function shownArgs(descriptor: Descriptor, contract: Contract | undefined, error?: ErrorRecord): WireArgs {
  const { hidden, names } = knowledgeOf(descriptor, contract, error);
  const args = masked(descriptor.args ?? [], hidden);
  if (!names || !Array.isArray(args) || args.some((_, at) => nameAt(names, at) === undefined)) return args;
  const entries = names.slice(0, args.length).map((name, at): [string, unknown] => {
    if (at < names.length - 1 || !name.startsWith('...')) return [name, args[at]];
    const rest = args.slice(at);
    return [name.slice(3), rest.every((_, offset) => hidden.has(at + offset)) ? SENSITIVE : rest];
  });
  return Object.fromEntries(entries);
}

/** The descriptor as people may see it. Its arguments keep the form in which they were sent. */
export function shownDescriptor(
  descriptor: Descriptor,
  contract: Contract | undefined,
  error?: ErrorRecord,
): Descriptor {
  const { hidden } = knowledgeOf(descriptor, contract, error);
  if (descriptor.args !== undefined) return { ...descriptor, args: masked(descriptor.args, hidden) };
  if (!error?.sensitive && isVetted(descriptor, contract, error)) return descriptor;
  // The arguments may be there under a misspelt name.
  return masked(descriptor, new Set(Object.keys(descriptor).filter((name) => !isField(name)))) as Descriptor;
}

/** Nothing marks the secrets in bytes that are no descriptor, so only their punctuation and field names are shown. */
export function outlineOf(body: Uint8Array): string {
  const text = Buffer.from(body.subarray(0, 10 * OUTLINE_LENGTH)).toString();
  const outline = text.replace(
    /"((?:[^"\\]|\\.)*)("?)|[^"{}[\]:,\s][^"{}[\]:,]*/gs,
    (all, inner?: string, end = '') => {
      if (inner === undefined) return '…';
      return isField(inner) ? all : `"…${String(end)}`;
    },
  );
  return truncate(outline, OUTLINE_LENGTH);
}

function isField(name: string): boolean {
  return Object.hasOwn(DESCRIPTOR_SCHEMA.properties, name);
}

function masked(args: WireArgs, hidden: ReadonlySet<ArgKey>): WireArgs {
  if (Array.isArray(args)) return args.map((value, at) => (hidden.has(at) ? SENSITIVE : value));
  return Object.fromEntries(Object.entries(args).map(([name, value]) => [name, hidden.has(name) ? SENSITIVE : value]));
}
