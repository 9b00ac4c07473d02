import { isUtf8 } from 'node:buffer';
import { CallError } from '../call/errors.js';

type TextEncoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/** Tells UTF-16 by its byte-order mark, or by the zero bytes of two plain characters at its start. */
export function encodingOf(bytes: Buffer): TextEncoding {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  if (bytes[1] === 0 && bytes[3] === 0 && bytes[0] !== 0 && bytes[2] !== 0) return 'utf-16le';
  if (bytes[0] === 0 && bytes[2] === 0 && bytes[1] !== 0 && bytes[3] !== 0) return 'utf-16be';
  return 'utf-8';
}

/** Reads UTF-8 or UTF-16 bytes as text, without a byte-order mark. `what` starts the sentence of an error. */
export function decodeText(bytes: Buffer, what: string): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-8') {
    if (!isUtf8(bytes)) throw notText(what);
    const marked = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
    return bytes.toString('utf8', marked ? 3 : 0);
  }
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    // A mark with nothing after it is likelier two stray bytes than text, and zeros mean UTF-32.
    if (text !== '' && !text.startsWith('\0')) return text;
  } catch {
    // Refused below.
  }
  throw notText(what);
}

/** Rewrites a parser's `at position 40` as the line of the text that a person can find. */
export function withLineNumber(message: string, text: string): string {
  const line = (_match: string, at: string): string => `on line ${text.slice(0, Number(at)).split('\n').length}`;
  return message.replace(/at position (\d+)(?: \(line.*?\))?/, line);
}

export function notText(what: string): CallError {
  return new CallError('invalid_descriptor', `${what} is not UTF-8 or UTF-16 text. Encode it as UTF-8.`);
}
