import { LIMITS } from '../../call/limits.js';

/** Deeper than any walk goes, so what lies there is refused for its nesting. */
const MAX_DEPTH = LIMITS.nesting + 4;

/** Finishes a sentence about a value for which `isOversized` holds. */
export const OVERSIZED = `would make a message of more than ${LIMITS.maxBytes} bytes. Pass a reference to large data`;

/**
 * Whether a program's value is sure to pass the largest message. One that holds the same part many times is small in
 * memory and vast as JSON, so this copies nothing, and stops at the limit.
 */
export function isOversized(whole: unknown): boolean {
  let room: number = LIMITS.maxBytes;

  function goesOn(value: unknown, depth: number): boolean {
    room -= ownBytes(value);
    if (room < 0 || depth > MAX_DEPTH) return false;
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return true;
    if (Array.isArray(value)) return value.every((element) => goesOn(element, depth + 1));
    return Object.keys(value).every((key) => {
      const field = (value as Record<string, unknown>)[key];
      return field === undefined || (goesOn(key, depth) && goesOn(field, depth + 1));
    });
  }

  goesOn(whole, 0);
  return room < 0;
}

/** The least that a value takes as JSON, without its parts. */
function ownBytes(value: unknown): number {
  if (typeof value === 'string') return value.length + 2;
  // Decimal digits would take more than linear time.
  if (typeof value === 'bigint') return value.toString(16).length;
  if (Array.isArray(value)) return value.length + 1;
  return ArrayBuffer.isView(value) ? value.byteLength : 1;
}
