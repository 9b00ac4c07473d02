import { isUtf8 } from 'node:buffer';
import { CallError } from '../call/errors.js';

/** Reads UTF-8 bytes as text, without a byte-order mark. `what` starts the sentence of an error. */
export function decodeText(bytes: Buffer, what: string): string {
  if (!isUtf8(bytes)) throw new CallError('invalid_descriptor', `${what} is not UTF-8 text. Encode it as UTF-8.`);
  const marked = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  return bytes.toString('utf8', marked ? 3 : 0);
}
