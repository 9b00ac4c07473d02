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

/** Why a text is not JSON, or nothing if it is. */
export function jsonError(text: string): string | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    return (error as SyntaxError).message;
  }
}
