import type { CallText } from '../call/interceptor.js';
import { isRecord, parseJson, stringifyJson, unpadded } from './codec/json.js';
import type { Resolved } from './overloads/overloads.js';

/** A resolved call's arguments and results as text. */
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
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  return `{${keys
    .sort()
    .map((key) => `${JSON.stringify(key)}:${sortedJson(value[key])}`)
    .join()}}`;
}
