import { distance } from 'fastest-levenshtein';

/** Cuts text to at most `max` UTF-16 units, never through a surrogate pair. */
export function truncate(text: string, max: number): string {
  return text.length <= max ? text : `${text.slice(0, max - 1).replace(/[\ud800-\udbff]$/, '')}…`;
}

/** Outside text as it appears in a message: bounded, in quotes, control characters escaped. */
export function quote(text: string, max = 80): string {
  return JSON.stringify(truncate(text, max));
}

/** ` Did you mean "charge"?` when a candidate is close to the word, else nothing. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  if (word.length > 256) return '';
  let best: string | undefined;
  let bestDistance = Math.min(3, Math.floor(word.length / 3) + 1) + 1;
  for (const candidate of candidates) {
    const apart = distance(word.toLowerCase(), candidate.toLowerCase());
    if (apart < bestDistance) [best, bestDistance] = [candidate, apart];
  }
  return best === undefined ? '' : ` Did you mean "${best}"?`;
}

/** `1 call`, `2 calls`. */
export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}
