/** Whether a method's full name, such as `shop.Billing.charge`, is among those meant. */
export type NameMatcher = (name: string) => boolean;

/**
 * Compiles patterns of full method names. `*` stands for any characters, dots included, and a leading `!` excludes,
 * wherever it is in the list. A list that has only exclusions means everything else; an empty one means nothing.
 */
export function matcherOf(patterns: readonly string[]): NameMatcher {
  const included = patterns.filter((pattern) => !pattern.startsWith('!')).map((pattern) => pattern.split('*'));
  const excluded = patterns.filter((pattern) => pattern.startsWith('!')).map((pattern) => pattern.slice(1).split('*'));
  if (included.length === 0 && excluded.length > 0) included.push(['', '']);
  return (name) => included.some((pieces) => fits(pieces, name)) && !excluded.some((pieces) => fits(pieces, name));
}

/** Whether text could be a pattern: the characters of names, with a dot or a star among them. */
export function isPattern(text: unknown): text is string {
  return typeof text === 'string' && /^!?[\p{L}\p{N}_$.*-]+$/u.test(text) && /[.*]/.test(text);
}

/** `pieces` are the text between the stars. Each is matched at its first occurrence, so unlike a RegExp this never backtracks. */
function fits(pieces: readonly string[], name: string): boolean {
  const first = pieces[0] as string;
  if (pieces.length === 1) return name === first;
  if (!name.startsWith(first)) return false;
  let from = first.length;
  for (const piece of pieces.slice(1, -1)) {
    const at = name.indexOf(piece, from);
    if (at === -1) return false;
    from = at + piece.length;
  }
  const last = pieces.at(-1) as string;
  return name.length - last.length >= from && name.endsWith(last);
}
