import { MAX_MARKS_BYTES } from '../../call/error-record.js';
import type { Param } from '../../contract/signature.js';
import { withoutPadding } from '../codec/json.js';
import type { SignatureCodec } from '../codec/signature-codec.js';
import { isOversized } from '../codec/size.js';
import { validatorFor, type Validator } from '../codec/validator.js';
import type { WireArgs } from '../descriptor/descriptor.js';
import { hasTypes } from '../overloads/type-names.js';

/** An argument's place in `args`: a position or a name. */
export type ArgKey = number | string;

/** What a descriptor or an error record says of a call's arguments, for a process that lacks the contract. */
export interface Marks {
  /** The arguments to hide. `true` is all of them, until someone who has the contract knows better. */
  sensitive?: true | ArgKey[] | undefined;
  /** The parameters' names. That of a rest parameter starts with three dots. */
  argNames?: string[] | undefined;
}

type Overloads = readonly SignatureCodec[];

const validators = new WeakMap<Param, Validator>();

export function hasSensitive(overloads: Overloads): boolean {
  return overloads.some((codec) => codec.hasSensitive);
}

export function keysOf(args: WireArgs): ArgKey[] {
  return Array.isArray(args) ? [...args.keys()] : Object.keys(args);
}

export function valueAt(args: WireArgs, key: ArgKey): unknown {
  return Object.hasOwn(args, key) ? (args as Record<ArgKey, unknown>)[key] : undefined;
}

/**
 * The marks of arguments that may be invalid. What is sensitive in any overload that could be meant is hidden. None of
 * the contract's own code runs, since that may be what crashes the worker.
 */
export function marksFor(overloads: Overloads, args: WireArgs, argTypes?: readonly string[]): Marks {
  const typed = overloads.filter((codec) => argTypes !== undefined && hasTypes(codec, argTypes));
  const choices = [typed, overloads].map((some) => some.filter((codec) => hasShape(codec, args)));
  const meant = choices.find((some) => some.length > 0) ?? overloads;
  const [argNames, ...others] = meant.map((codec) => codec.argNames);
  const suspicions = meant.filter((codec) => codec.hasSensitive).map((codec) => suspicionOf(codec, args));
  return {
    sensitive: keysOf(args).filter((key) => suspicions.some((isSuspect) => isSuspect(key))),
    argNames: others.every((names) => names.join() === argNames?.join()) ? argNames : undefined,
  };
}

/** The keys of `args` that any of these marks hide. */
export function hiddenKeys(args: WireArgs, ...sources: (Marks | undefined)[]): Set<ArgKey> {
  const lists = sources.flatMap((marks) => (Array.isArray(marks?.sensitive) ? [marks.sensitive] : []));
  const keys = keysOf(args);
  if (lists.length === 0) return new Set(sources.some((marks) => marks?.sensitive) ? keys : []);
  const marked = new Set(lists.flat());
  const names = sources.find((marks) => marks?.argNames)?.argNames;
  // A name among positions, or the reverse, means nothing without the parameters.
  const foreign = [...marked].filter((key) => (typeof key === 'number') !== Array.isArray(args));
  if (foreign.length === 0) return new Set(keys.filter((key) => marked.has(key)));
  const nameOf = namer(names ?? []);
  const meant = new Set(foreign.map(nameOf));
  return new Set(meant.has(undefined) ? keys : keys.filter((key) => marked.has(key) || meant.has(nameOf(key))));
}

/** `nameAt` for names that come from a descriptor, of which there may be as many as there are arguments. */
function namer(names: readonly string[]): (key: ArgKey) => string | undefined {
  const known = new Set(names.map((name) => name.replace(/^\.{3}/, '')));
  return (key) => (typeof key === 'number' ? nameAt(names, key) : known.has(key) ? key : undefined);
}

/** What an error record says of its call's arguments, in bounded size. */
export function recordedMarks({ sensitive, argNames }: Marks): Marks | undefined {
  if (sensitive === undefined) return undefined;
  const marks = { sensitive, ...(argNames && { argNames }) };
  return Buffer.byteLength(JSON.stringify(marks)) <= MAX_MARKS_BYTES ? marks : { sensitive: true };
}

/** The name of the parameter that takes this argument, if one does. */
export function nameAt(names: readonly string[], key: ArgKey): string | undefined {
  if (typeof key === 'string') return names.includes(key) || names.includes(`...${key}`) ? key : undefined;
  const last = names.at(-1);
  return key >= names.length - 1 && last?.startsWith('...') ? last.slice(3) : names[key];
}

export function paramAt(codec: SignatureCodec, key: ArgKey): Param | undefined {
  const name = nameAt(codec.argNames, key);
  return codec.signature.params.find((param) => param.name === name);
}

/** The names of the parameters that take something hidden, once `args` are known to fit the signature. */
export function hiddenParams({ signature, argNames }: SignatureCodec, marked?: Marks & { args?: WireArgs }): string[] {
  const keys = marked ? [...hiddenKeys(marked.args ?? [], { argNames }, marked)] : [];
  const names = new Set(keys.map((key) => nameAt(argNames, key)));
  return signature.params.filter(({ name, sensitive }) => sensitive || names.has(name)).map(({ name }) => name);
}

/** Whether the count or the names are right, whatever the values. */
function hasShape(codec: SignatureCodec, args: WireArgs): boolean {
  const given = new Set(keysOf(args).map((key) => paramAt(codec, key)));
  return !given.has(undefined) && codec.signature.params.every((one) => one.kind !== 'required' || given.has(one));
}

function suspicionOf(codec: SignatureCodec, args: WireArgs): (key: ArgKey) => boolean {
  if (!Array.isArray(args)) return (key) => paramAt(codec, key)?.sensitive ?? true;
  // With an argument too few or too many, any of them may have slipped.
  if (!hasShape(codec, args)) return () => true;
  // Where a sensitive argument does not fit, one that would fit may have changed places with it.
  const misfits = codec.signature.params.filter(
    (param, at) => param.sensitive && at < args.length && !fits(param, args[at]),
  );
  return (key) => paramAt(codec, key)?.sensitive === true || misfits.some((param) => fits(param, valueAt(args, key)));
}

function fits(param: Param, value: unknown): boolean {
  const validate = validators.get(param) ?? validatorFor(param.schema);
  validators.set(param, validate);
  try {
    if (isOversized(value)) return false;
    const json = withoutPadding(value);
    // A recursive type's validator remembers its verdicts, and a program may change its own value.
    return !validate(param.schema.$defs ? structuredClone(json) : json);
  } catch {
    // A program's own value may be circular.
    return false;
  }
}
