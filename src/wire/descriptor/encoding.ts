import { isUtf8 } from 'node:buffer';
import { CallError } from '../../call/errors.js';

type TextEncoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/** Detects UTF-16 by its byte-order mark, or by the zero bytes of two ASCII characters at its start. */
export function encodingOf(bytes: Buffer): TextEncoding {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  if (bytes[1] === 0 && bytes[3] === 0 && bytes[0] !== 0 && bytes[2] !== 0) return 'utf-16le';
  if (bytes[0] === 0 && bytes[2] === 0 && bytes[1] !== 0 && bytes[3] !== 0) return 'utf-16be';
  return 'utf-8';
}

export function hasUtf8Mark(bytes: Buffer): boolean {
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
}

/**
 * Reads UTF-8 or UTF-16 bytes as text, without a byte-order mark. `what` starts the sentence of an error, and
 * `firstLine` is the line of their file on which the bytes start.
 */
export function decodeText(bytes: Buffer, what: string, firstLine = 1): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-8') {
    if (!isUtf8(bytes)) throw notText(what, whyNotUtf8(bytes, firstLine));
    return bytes.toString('utf8', hasUtf8Mark(bytes) ? 3 : 0);
  }
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    // A byte-order mark alone is more likely two stray bytes than text, and a leading zero means UTF-32.
    if (text !== '' && !text.startsWith('\0')) return text;
  } catch {
    // Refused below.
  }
  throw notText(what);
}

/** Rewrites a parser's `at position 40` as the line of the text that a person can find. */
export function withLineNumber(message: string, text: string, firstLine = 1): string {
  const line = (_match: string, at: string): string => `on line ${firstLine + countBreaks(text, Number(at))}`;
  return message.replace(/at position (\d+)(?: \(line.*?\))?/, line);
}

/** What to add to a parser's complaint about text that has comments. */
export function commentHint(text: string): string {
  return /^[ \t]*(\/[/*]|#)/m.test(text) ? ' JSON has no comments. Take them out.' : '';
}

export function notText(what: string, cause = ''): CallError {
  return new CallError('invalid_descriptor', `${what} is not UTF-8 or UTF-16 text${cause}. Encode it as UTF-8.`);
}

function whyNotUtf8(bytes: Buffer, firstLine: number): string {
  if (bytes[0] === 0x1f && bytes[1] === 0x8b) return ': it is compressed with gzip';
  if (!bytes.includes('\n')) return '';
  // Decoding replaces what it cannot read, so the first byte that comes back changed is at the fault.
  const repaired = Buffer.from(bytes.toString());
  const at = bytes.findIndex((byte, index) => byte !== repaired[index]);
  return `: see line ${firstLine + countBreaks(bytes, at === -1 ? bytes.length : at)}`;
}

function countBreaks(text: string | Buffer, end: number): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at !== -1 && at < end; at = text.indexOf('\n', at + 1)) count++;
  return count;
}
