import { mkdtemp, open, rm, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../call/error-record.js';
import { CallError } from '../call/errors.js';
import { LIMITS } from '../call/limits.js';
import { checkSize } from '../wire/descriptor.js';
import { parseJson } from '../wire/json.js';
import { decodeText, encodingOf, notText, withLineNumber } from '../wire/text.js';
import { UsageError } from './failure.js';

/** One descriptor of a file. */
export interface Entry {
  /** Its place among the file's descriptors, from 0. */
  readonly index: number;
  /** Where a person finds it: `line 7` or `item 3`. */
  readonly place: string;
  /** Parses it, or throws a `CallError`. */
  read(): unknown;
}

const CHUNK = 64 * 1024;
const NEWLINE = 0x0a;

/** A file of descriptors, as JSON or JSON Lines, that can be read more than once. */
export class CallFile {
  private constructor(
    readonly name: string,
    private readonly handle: FileHandle,
  ) {}

  /** `-` is standard input. What can be read only once, or is in UTF-16, is copied to a temporary file. */
  static async open(path: string): Promise<CallFile> {
    const file = await CallFile.openBytes(path);
    const { buffer, bytesRead } = await file.handle.read({ buffer: Buffer.alloc(4), position: 0 });
    const encoding = encodingOf(buffer.subarray(0, bytesRead));
    if (encoding === 'utf-8') return file;
    try {
      return new CallFile(file.name, await spool(file.asUtf8(encoding)));
    } finally {
      await file.close();
    }
  }

  private static async openBytes(path: string): Promise<CallFile> {
    if (path === '-') return new CallFile('standard input', await spool(process.stdin));
    try {
      const handle = await open(path);
      return new CallFile(path, (await handle.stat()).isFile() ? handle : await spool(handle.createReadStream()));
    } catch (error) {
      const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
      throw new UsageError(missing ? `There is no file ${path}.` : `${path} cannot be read: ${messageOf(error)}.`);
    }
  }

  /** JSON Lines are streamed. One JSON document is read whole. */
  async *entries(): AsyncGenerator<Entry> {
    if (await this.isDocument()) {
      const chunks: Buffer[] = [];
      for await (const chunk of this.chunks()) chunks.push(chunk);
      const json = parseDocument(decodeText(Buffer.concat(chunks), this.name), this.name);
      for (const [index, item] of [json].flat().entries())
        yield { index, place: `item ${index + 1}`, read: () => item };
      return;
    }
    let index = 0;
    for await (const { number, bytes } of this.lines()) {
      checkSize(`${this.name}, line ${number}`, bytes.length, LIMITS.mostBytes);
      const read = (): unknown => parseJson(decodeText(bytes, 'The line'), 'The line');
      yield { index: index++, place: `line ${number}`, read };
    }
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  /** An array, or an object that goes on past its first line. */
  private async isDocument(): Promise<boolean> {
    const starts: string[] = [];
    for await (const { bytes } of this.lines()) if (starts.push(bytes.toString().trim()) === 2) break;
    const [first = '', second = '{'] = starts;
    return first.startsWith('[') || (first.startsWith('{') && !second.startsWith('{') && !isJson(first));
  }

  /** The lines that are not blank. It ends at one that is too long for any descriptor. */
  private async *lines(): AsyncGenerator<{ number: number; bytes: Buffer }> {
    let number = 1;
    let parts: Buffer[] = [];
    for await (const chunk of this.chunks()) {
      let start = 0;
      for (let end; (end = chunk.indexOf(NEWLINE, start)) !== -1; start = end + 1, number++) {
        const bytes = Buffer.concat([...parts, chunk.subarray(start, end)]);
        parts = [];
        if (!isBlank(bytes)) yield { number, bytes };
      }
      parts.push(chunk.subarray(start));
      if (parts.reduce((sum, part) => sum + part.length, 0) > LIMITS.mostBytes) break;
    }
    const bytes = Buffer.concat(parts);
    if (bytes.length > LIMITS.mostBytes || !isBlank(bytes)) yield { number, bytes };
  }

  private async *asUtf8(encoding: string): AsyncGenerator<Buffer> {
    const decoder = new TextDecoder(encoding, { fatal: true });
    const decode = (chunk?: Buffer): Buffer => {
      try {
        return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
      } catch {
        throw notText(this.name);
      }
    };
    for await (const chunk of this.chunks()) yield decode(chunk);
    yield decode();
  }

  private async *chunks(): AsyncGenerator<Buffer> {
    for (let position = 0; ;) {
      const { buffer, bytesRead } = await this.handle.read({ buffer: Buffer.allocUnsafe(CHUNK), position });
      if (bytesRead === 0) return;
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }
}

/** The copy loses its name at once, so nothing is left behind however the process ends. */
async function spool(source: AsyncIterable<Buffer>): Promise<FileHandle> {
  const folder = await mkdtemp(join(tmpdir(), 'callbus-'));
  const handle = await open(join(folder, 'calls'), 'w+');
  await rm(folder, { recursive: true });
  for await (const chunk of source) await handle.appendFile(chunk);
  return handle;
}

function parseDocument(text: string, name: string): unknown {
  try {
    return parseJson(text, name);
  } catch (error) {
    const { code, message } = error as CallError;
    throw new CallError(code, withLineNumber(message, text));
  }
}

function isBlank(bytes: Buffer): boolean {
  return bytes.toString().trim() === '';
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
