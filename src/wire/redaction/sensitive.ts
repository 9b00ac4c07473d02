import type { ErrorRecord } from '../../call/error-record.js';
import type { Contract } from '../../contract/contract.js';
import { truncate } from '../../util/text.js';
import { contractMarks } from '../catalog.js';
import type { ArgRef, Descriptor, WireArgs } from '../descriptor/descriptor.js';
import { DESCRIPTOR_SCHEMA } from '../descriptor/schema.js';
import { hiddenRefs, nameAt } from './marks.js';
import { SENSITIVE } from './secrets.js';

const MAX_OUTLINE_LENGTH = 2000;

/** Which of a call's arguments are hidden, and the names of its parameters if they are known. */
export interface ArgRedaction {
  readonly hidden: ReadonlySet<ArgRef>;
  readonly names: readonly string[] | undefined;
}

/**
 * Whether the call's sensitive arguments are known, from its contract, its descriptor or its error. An error that a
 * worker recorded counts even with no marks, because the worker had the contract. A cancellation or a conflict does
 * not, because the ledger records those without one.
 */
export function knowsSensitiveArgs(
  descriptor: Descriptor,
  contract: Contract | undefined,
  error?: ErrorRecord,
): boolean {
  if (contract !== undefined || (descriptor.sensitive ?? error?.sensitive) !== undefined) return true;
  return error !== undefined && error.code !== 'cancelled' && error.code !== 'conflict';
}

/**
 * Merges the marks of the contract, the descriptor and the error. An argument is hidden if any of them hides it, or if
 * none of them knows which are sensitive.
 */
export function redactionOf(descriptor: Descriptor, contract: Contract | undefined, error?: ErrorRecord): ArgRedaction {
  const sources = [contract && contractMarks(contract, descriptor), error, descriptor];
  if (!knowsSensitiveArgs(descriptor, contract, error)) sources.push({ sensitive: true });
  return {
    hidden: hiddenRefs(descriptor.args ?? [], ...sources),
    names: sources.find((marks) => marks?.argNames)?.argNames,
  };
}

/**
 * A call's arguments as people may see them: wire JSON, by name where the names are known and else as sent, with
 * "[sensitive]" for each that is sensitive or may be. Pass the call's error too: it has what the worker knew.
 */
export function shownArgs(descriptor: Descriptor, contract: Contract | undefined, error?: ErrorRecord): WireArgs {
  const { hidden, names } = redactionOf(descriptor, contract, error);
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
  const { hidden } = redactionOf(descriptor, contract, error);
  if (descriptor.args !== undefined) return { ...descriptor, args: masked(descriptor.args, hidden) };
  if (!error?.sensitive && knowsSensitiveArgs(descriptor, contract, error)) return descriptor;
  // The arguments may be there under a misspelt name.
  return masked(descriptor, new Set(Object.keys(descriptor).filter((name) => !isField(name)))) as Descriptor;
}

/** Nothing marks the secrets in bytes that are no descriptor, so only their punctuation and field names are shown. */
export function outlineOf(body: Uint8Array): string {
  const text = Buffer.from(body.subarray(0, 10 * MAX_OUTLINE_LENGTH)).toString();
  const outline = text.replace(
    /"((?:[^"\\]|\\.)*)("?)|[^"{}[\]:,\s][^"{}[\]:,]*/gs,
    (all, inner?: string, end = '') => {
      if (inner === undefined) return '…';
      return isField(inner) ? all : `"…${String(end)}`;
    },
  );
  return truncate(outline, MAX_OUTLINE_LENGTH);
}

function isField(name: string): boolean {
  return Object.hasOwn(DESCRIPTOR_SCHEMA.properties, name);
}

function masked(args: WireArgs, hidden: ReadonlySet<ArgRef>): WireArgs {
  if (Array.isArray(args)) return args.map((value, at) => (hidden.has(at) ? SENSITIVE : value));
  return Object.fromEntries(Object.entries(args).map(([name, value]) => [name, hidden.has(name) ? SENSITIVE : value]));
}
