import { isAscii, isUtf8 } from 'node:buffer';
import { CallError } from '../../call/errors.js';
import { quote } from '../../util/text.js';
import { encodingOf, hasUtf8Mark } from './encoding.js';

/** These encodings are detected from the bytes, since labels are often wrong: .NET declares UTF-16 for any string. */
const UNICODE = /^(utf[-_]?(8|16)|unicode|(us-)?ascii$)/i;

/** The charset that a content type declares. */
export function charsetIn(contentType: string | undefined): string | undefined {
  return contentType === undefined ? undefined : /;\s*charset\s*=\s*["']?([\w.:-]+)/i.exec(contentType)?.[1];
}

/** Whether a word names a charset that can be read. */
export function isCharset(label: string): boolean {
  return UNICODE.test(label) || standardName(label) !== undefined;
}

/** Text in its declared charset, unless the bytes themselves say otherwise. Throws where they do not fit it. */
export function decodeDeclared(bytes: Buffer, charset: string | undefined): string {
  const decoder = new TextDecoder(isLegacy(bytes, charset) ? (standardName(charset) ?? charset) : encodingOf(bytes), {
    fatal: true,
  });
  // Unless it streams, Node reads windows-1252 as Latin-1 in some versions, and loses the euro sign.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

/** Converts bytes in a legacy charset to UTF-8, and leaves Unicode as it is. `what` starts an error's sentence. */
export function withoutCharset(bytes: Buffer, charset: string | undefined, what: string): Buffer {
  if (!isLegacy(bytes, charset)) return bytes;
  const refuse = (reason: string): CallError =>
    new CallError('invalid_descriptor', `${what} declares the charset ${quote(charset)}, ${reason}.`);
  const name = standardName(charset);
  if (name === undefined) throw refuse('which is not known. Encode it as UTF-8');
  // Some libraries put this label on whatever they send, and "é" would arrive as "Ã©".
  if (name === 'windows-1252' && !isAscii(bytes) && isUtf8(bytes)) {
    throw refuse('but its bytes look like UTF-8. Encode it as UTF-8, and declare that');
  }
  try {
    return Buffer.from(decodeDeclared(bytes, charset));
  } catch {
    throw refuse('but its bytes are not text in it. Encode it as UTF-8');
  }
}

function isLegacy(bytes: Buffer, charset: string | undefined): charset is string {
  return charset !== undefined && !UNICODE.test(charset) && !hasUtf8Mark(bytes) && encodingOf(bytes) === 'utf-8';
}

function standardName(label: string): string | undefined {
  try {
    // Python writes latin-1.
    return new TextDecoder(label.replace(/^latin[-_]/i, 'latin')).encoding;
  } catch {
    return undefined;
  }
}
