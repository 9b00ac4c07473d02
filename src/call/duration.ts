import { quote } from '../util/text.js';

const UNITS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 } as const;
type Unit = keyof typeof UNITS;

/** Milliseconds, or text such as `'250ms'`, `'10s'`, `'5m'`, `'2h'` or `'2d'`. */
export type Duration = number | `${number}${Unit}`;

/** Reads a duration as whole milliseconds, rounded up. `what` names the option in the error. */
export function milliseconds(duration: unknown, what: string): number {
  if (typeof duration === 'number' && Number.isFinite(duration) && duration >= 0) return Math.ceil(duration);
  const match = typeof duration === 'string' ? /^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)$/.exec(duration.trim()) : null;
  if (match) return Math.ceil(Number(match[1]) * UNITS[match[2] as Unit]);
  const got = typeof duration === 'string' ? quote(duration) : String(duration);
  throw new TypeError(`${what} must be milliseconds or text such as "250ms", "10s", "5m" or "2d", but got ${got}.`);
}

/** Writes milliseconds in the largest unit that divides them. */
export function formatDuration(ms: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, size]) => ms >= size && ms % size === 0) ?? ['ms', 1];
  return `${ms / size}${unit}`;
}
