import { createHash } from 'node:crypto';

/** A number that every worker derives alike from the same words, so that a call that is repeated gets the same id. */
export function serial(...words: string[]): number {
  return createHash('sha256').update(JSON.stringify(words)).digest().readUIntBE(0, 6);
}
