import { CallError } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';

/** The bytes of one call of a file, not yet parsed, and the line on which they start. */
export interface RawCall {
  readonly line: number;
  readonly bytes: Buffer;
}

/** A file's bytes read as Latin-1, so that a chunk may end inside a UTF-8 character and bad bytes reach the decoder. */
export type Chunks = AsyncIterable<string>;

/** The lines that are not blank. `name` is the file's, for errors. */
export async function* splitLines(chunks: Chunks, name: string): AsyncGenerator<RawCall> {
  let line = 1;
  let text = '';
  for await (const chunk of chunks) {
    for (const [index, part] of chunk.split('\n').entries()) {
      if (index > 0) {
        yield* unlessBlank(text, line++);
        text = '';
      }
      text += part;
    }
    checkLength(text, name, line);
  }
  yield* unlessBlank(text, line);
}

/**
 * Splits a JSON array into its items, or a series of objects as jq prints them. Only the brackets and commas between
 * them are checked here. Any other mistake is found when the item is parsed.
 */
export async function* splitDocument(chunks: Chunks, name: string, isArray: boolean): AsyncGenerator<RawCall> {
  let [line, firstLine, depth] = [1, 1, 0];
  let [inString, escaped, closed] = [false, false, false];
  let text = '';
  /** The bracket or the comma in front of `text`. */
  let after = '';
  for await (const chunk of chunks) {
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const char = chunk.charAt(at);
      if (char === '\n') line++;
      if (inString) {
        inString = escaped || char !== '"';
        escaped = !escaped && char === '\\';
      } else if (char === ' ' || char === '\n' || char === '\r' || char === '\t') {
        if (at === start && text === '') [start, firstLine] = [at + 1, line];
      } else if (closed) throw syntaxError(name, line, 'Something follows the array. Put all calls in one array.');
      else if (isArray && (after === '' || (depth === 0 && (char === ',' || char === ']')))) {
        text += chunk.slice(start, at);
        if (text !== '') yield rawCallOf(text, firstLine);
        else if (after === ',' || char === ',')
          throw syntaxError(name, line, 'There is a comma too many. Take it out.');
        [text, start, firstLine, after, closed] = ['', at + 1, line, char, char === ']'];
      } else if (char === '"') inString = true;
      else if (char === '{' || char === '[') depth++;
      else if ((char === '}' || char === ']') && --depth < (isArray ? 0 : 1)) {
        yield rawCallOf(text + chunk.slice(start, at + 1), firstLine);
        [text, start, firstLine, depth] = ['', at + 1, line, 0];
      }
    }
    text += chunk.slice(start);
    checkLength(text, name, firstLine);
  }
  yield* unlessBlank(text, firstLine);
  if (isArray && !closed)
    throw syntaxError(name, line, 'The array has no closing "]". Check that the file is complete.');
}

function unlessBlank(text: string, line: number): RawCall[] {
  const raw = rawCallOf(text, line);
  return text.startsWith('{') || raw.bytes.toString().trim() !== '' ? [raw] : [];
}

function rawCallOf(text: string, line: number): RawCall {
  return { line, bytes: Buffer.from(text, 'latin1') };
}

function checkLength(text: string, name: string, line: number): void {
  if (text.length <= LIMITS.maxBytes) return;
  const remedy = 'Check that its brackets are closed, or pass a reference to large data.';
  throw new CallError('too_large', `${name}, line ${line}: The call has more than ${LIMITS.maxBytes} bytes. ${remedy}`);
}

function syntaxError(name: string, line: number, message: string): CallError {
  return new CallError('invalid_descriptor', `${name}, line ${line}: ${message}`);
}
