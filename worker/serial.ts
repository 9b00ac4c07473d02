import { createHash } from 'node:crypto';

/** Derives a number from its inputs alone, so that a repeated call gets the same id on any worker. */
export function serial(...words: string[]): number {
  return createHash('sha256').update(JSON.stringify(words)).digest().readUIntBE(0, 6);
}
