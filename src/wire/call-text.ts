import type { CallText } from '../call/interceptor.js';
import { isRecord, stringifyJson, unpadded } from './codec/json.js';
import { parseJson } from './codec/parse-json.js';
import type { Resolved } from './overloads/overloads.js';

/** Gives interceptors a resolved call as text: a cache key for its arguments, and its result as JSON and back. */
export function textOf({ codec, wire }: Resolved): CallText {
  return {
    key: () => `${codec.name}#${codec.index}${sortedJson(codec.byName(wire))}`,
    write: (result) => stringifyJson({ result: codec.encodeResult(result) }),
    read: (text) => codec.decodeResult((parseJson(text, 'A kept result') as { result?: unknown }).result),
  };
}

/** JSON text that is the same whatever the order of an object's fields, and however a number is padded. */
export function sortedJson(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(sortedJson).join()}]`;
  if (!isRecord(value)) return stringifyJson(unpadded(value) ?? null);
  const properties = Object.keys(value).filter((property) => value[property] !== undefined);
  return `{${properties
    .sort()
    .map((property) => `${JSON.stringify(property)}:${sortedJson(value[property])}`)
    .join()}}`;
}
