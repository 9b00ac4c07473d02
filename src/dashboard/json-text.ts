const TOKENS = /"(?:[^"\\]|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s"{}[\],:]+/g;

/** Lays out valid JSON. It works on the text, since parsing would round long numbers. */
export function indentJson(text: string): string {
  let depth = 0;
  const line = (): string => `\n${'  '.repeat(depth)}`;
  const laidOut = (text.match(TOKENS) ?? []).map((token) => {
    if (token === '{' || token === '[') {
      depth++;
      return token + line();
    }
    if (token === '}' || token === ']') {
      depth--;
      return line() + token;
    }
    return token === ',' ? `,${line()}` : token === ':' ? ': ' : token;
  });
  return laidOut.join('');
}

/** Valid JSON on one line, with every digit kept. */
export function compactJson(text: string): string {
  return (text.match(TOKENS) ?? []).join('');
}

/** A number that JavaScript would not write back as it was written. */
export class LongNumber {
  constructor(readonly text: string) {}
}

/** Reads valid JSON with no number rounded. */
export function parseExact(text: string): unknown {
  const mark = `${Math.random()}:`;
  const isLong = (token: string): boolean => /^[-\d]/.test(token) && String(Number(token)) !== token;
  const marked = text.replace(TOKENS, (token) => (isLong(token) ? `"${mark}${token}"` : token));
  return JSON.parse(marked, (_key, value: unknown) =>
    typeof value === 'string' && value.startsWith(mark) ? new LongNumber(value.slice(mark.length)) : value,
  );
}

/** Writes what `parseExact` has read, on one line. */
export function stringifyExact(value: unknown): string {
  if (value instanceof LongNumber) return value.text;
  if (Array.isArray(value)) return `[${value.map(stringifyExact).join()}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  return `{${fields.map(([key, field]) => `${JSON.stringify(key)}:${stringifyExact(field)}`).join()}}`;
}

/** Why a text is not JSON, or nothing if it is. */
export function jsonError(text: string): string | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    return (error as SyntaxError).message;
  }
}
