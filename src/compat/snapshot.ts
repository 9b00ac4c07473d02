import { messageOf } from '../call/error-record.js';
import type { Contract } from '../contract/contract.js';
import type { JsonSchema } from '../contract/json-schema.js';
import type { Param, Signature } from '../contract/signature.js';
import { sortedJson } from '../wire/call-text.js';
import { isRecord } from '../wire/codec/json.js';
import { validatorFor } from '../wire/codec/validator.js';
import { formatPath } from '../wire/codec/walk.js';
import { rewrite, without } from './rewrite.js';

const FORMAT = 1;
/** These keywords restrict no value. They are left out, so that a reworded comment does not change the snapshot. */
const ANNOTATIONS = ['description', 'examples', 'deprecated', '$comment'];
const validate = validatorFor(snapshotSchema());

/** All that a deploy can break about some contracts, as plain JSON. Every list but `params` and `overloads` is sorted. */
export interface Snapshot {
  readonly format: typeof FORMAT;
  readonly interfaces: readonly InterfaceRecord[];
}

/** An interface or a method. Calls reach it under any of these names. */
export interface Named {
  readonly name: string;
  readonly aliases: readonly string[];
}

export interface InterfaceRecord extends Named {
  readonly methods: readonly MethodRecord[];
}

export interface MethodRecord extends Named {
  readonly overloads: readonly Overload[];
}

export type ParamRecord = Pick<Param, 'name' | 'kind' | 'schema'>;

export interface Overload extends Pick<Signature, 'typeArgs' | 'optionalResult'> {
  readonly params: readonly ParamRecord[];
  readonly returns?: JsonSchema | undefined;
  readonly faults: readonly { readonly name: string; readonly data?: JsonSchema | undefined }[];
  /** Whether it has a rule across arguments. */
  readonly check: boolean;
}

/** The same contracts give the same snapshot, in whatever order they, their methods and their fields are declared. */
export function takeSnapshot(contracts: readonly Contract[]): Snapshot {
  const interfaces = contracts.map(({ name, aliases, methods }): InterfaceRecord => {
    const records = Object.entries(methods).map(([method, signatures]) => ({
      name: method,
      aliases: sorted(signatures.flatMap((signature) => signature.aliases)),
      overloads: signatures.map(overloadOf),
    }));
    return { name, aliases: sorted(aliases), methods: byName(records) };
  });
  return { format: FORMAT, interfaces: byName(interfaces) };
}

export function writeSnapshot(snapshot: Snapshot): string {
  return `${JSON.stringify(snapshot, undefined, 2)}\n`;
}

/** Reads a snapshot's text, or throws a `TypeError` whose sentence goes on from the file's name. */
export function readSnapshot(text: string): Snapshot {
  const damaged = (reason: string): TypeError =>
    new TypeError(`is not a snapshot: ${reason}. Restore it, or write it anew with --update.`);
  let json: unknown;
  try {
    json = JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch (error) {
    throw damaged(messageOf(error));
  }
  if (isRecord(json) && typeof json.format === 'number' && json.format > FORMAT) {
    throw new TypeError(`has format ${json.format}, and this version reads ${FORMAT}. Upgrade callbus.`);
  }
  const mismatch = validate(json);
  if (mismatch) throw damaged(`${formatPath(mismatch.path) || 'it'} ${mismatch.text.replace(/\.$/, '')}`);
  return json as Snapshot;
}

function overloadOf({ typeArgs, params, returns, optionalResult, faults, check }: Signature): Overload {
  return {
    typeArgs: typeArgs.map(plain),
    params: params.map(({ name, kind, schema }) => ({ name, kind, schema: plain(schema) })),
    ...(returns && { returns: plain(returns) }),
    optionalResult,
    faults: byName(faults.map(({ name, schema }) => ({ name, ...(schema && { data: plain(schema) }) }))),
    check: check !== undefined,
  };
}

function plain(schema: JsonSchema): JsonSchema {
  const ordered = rewrite(without(schema, ANNOTATIONS), (part) =>
    part.required ? { ...part, required: sorted(part.required) } : part,
  );
  return JSON.parse(sortedJson(ordered)) as JsonSchema;
}

function sorted(words: readonly string[]): string[] {
  return [...new Set(words)].sort();
}

/** Sorts by code units, so that the order is the same in every locale. */
function byName<T extends { name: string }>(list: readonly T[]): T[] {
  return list.toSorted((a, b) => (a.name < b.name ? -1 : 1));
}

function snapshotSchema(): JsonSchema {
  const [name, flag, schema] = [{ type: 'string' }, { type: 'boolean' }, { type: 'object' }] as const;
  const list = (items: JsonSchema): JsonSchema => ({ type: 'array', items });
  const object = (required: Record<string, JsonSchema>, optional = {}): JsonSchema => ({
    type: 'object',
    properties: { ...required, ...optional },
    required: Object.keys(required),
  });
  const params = list(object({ name, kind: { enum: ['required', 'optional', 'rest'] }, schema }));
  const faults = list(object({ name }, { data: schema }));
  const overload = object(
    { typeArgs: list(schema), params, optionalResult: flag, faults, check: flag },
    { returns: schema },
  );
  const method = object({ name, aliases: list(name), overloads: { ...list(overload), minItems: 1 } });
  const interfaces = list(object({ name, aliases: list(name), methods: list(method) }));
  return object({ format: { const: FORMAT }, interfaces });
}
