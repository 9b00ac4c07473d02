import { randomUUID } from 'node:crypto';

export type Fields = Record<string, unknown>;

/** A JSON number with more digits than a JavaScript number holds. The schema decides what becomes of it. */
export class LongNumber {
  constructor(readonly text: string) {}
}

/** A number such as `19.90`, which JavaScript holds well enough but whose last zeros matter to a decimal. */
export class PaddedNumber extends LongNumber {}

/** The plain number in place of a `PaddedNumber`, and anything else as it is. */
export function unpadded(value: unknown): unknown {
  return value instanceof PaddedNumber ? Number(value.text) : value;
}

/** `JSON.stringify`, except that a `LongNumber` keeps its digits and negative zero its sign. */
export function stringifyJson(value: unknown, indent?: number): string {
  if (!hasLiteral(value)) return JSON.stringify(value, undefined, indent);
  const mark = randomUUID();
  const replace = (_key: string, part: unknown): unknown =>
    part instanceof LongNumber ? mark + part.text : Object.is(part, -0) ? `${mark}-0` : part;
  return JSON.stringify(value, replace, indent).replace(new RegExp(`"${mark}([^"]*)"`, 'g'), '$1');
}

/** A copy of parsed JSON with plain numbers in place of each `PaddedNumber`, for a reader that knows no decimals. */
export function withoutPadding(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutPadding);
  if (!isPlainObject(value)) return unpadded(value);
  return Object.fromEntries(Object.entries(value).map(([property, part]) => [property, withoutPadding(part)]));
}

/** Whether a value is an object with fields, as JSON has them. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof LongNumber);
}

/** Whether a value is such an object, and no instance of a class. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isRecord(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // An object from another realm, as under Jest, has another Object.prototype.
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Sets a field even if it is called `__proto__`, which plain assignment would take for the prototype. */
export function setField(object: Record<string, unknown>, property: string, value: unknown): void {
  if (property !== '__proto__') object[property] = value;
  else Object.defineProperty(object, property, { value, enumerable: true, writable: true, configurable: true });
}

/** A shallow copy. V8 is slow to add fields to the copy that a spread makes. */
export function copyOf<T extends Fields>(object: T): T {
  const copy: Fields = {};
  for (const property in object) if (hasOwn(object, property)) setField(copy, property, object[property]);
  return copy as T;
}

function hasLiteral(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return value === 0 && 1 / value < 0;
  if (value instanceof LongNumber) return true;
  if (Array.isArray(value)) return value.some(hasLiteral);
  for (const property in value) if (hasOwn(value, property) && hasLiteral((value as Fields)[property])) return true;
  return false;
}

/** V8 optimises this form inside a `for…in`, which makes the pair faster than `Object.keys`. */
export function hasOwn(object: object, property: string): boolean {
  return Object.prototype.hasOwnProperty.call(object, property);
}
