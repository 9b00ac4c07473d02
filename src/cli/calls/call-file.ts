import { mkdtemp, open, rm, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';
import { parseValues } from '../../wire/codec/parse-json.js';
import {
  commentHint,
  decodeText,
  encodingOf,
  hasUtf8Mark,
  notText,
  withLineNumber,
} from '../../wire/descriptor/encoding.js';
import { UsageError } from '../failure.js';
import { splitDocument, splitLines, type Chunks, type RawCall } from './split-calls.js';

/** One descriptor of a file. */
export interface FileCall {
  /** Its place among the file's descriptors, from 0. */
  readonly index: number;
  /** Where a person finds it: `line 7` or `item 3 on line 12`. */
  readonly place: string;
  /** Parses it, or throws a `CallError`. */
  read(): unknown;
}

const CHUNK_BYTES = 64 * 1024;

/** A file of descriptors, as JSON or JSON Lines, that can be read more than once. */
export class CallFile {
  readonly #handle: FileHandle;

  constructor(
    readonly name: string,
    handle: FileHandle,
  ) {
    this.#handle = handle;
  }

  /** `-` is standard input. What can be read only once, or is in UTF-16, is copied to a temporary file. */
  static async open(path: string): Promise<CallFile> {
    const file = await CallFile.#openBytes(path);
    const { buffer, bytesRead } = await file.#handle.read({ buffer: Buffer.alloc(4), position: 0 });
    const encoding = encodingOf(buffer.subarray(0, bytesRead));
    if (encoding === 'utf-8') return file;
    try {
      return new CallFile(file.name, await spool(file.#asUtf8(encoding)));
    } finally {
      await file.close();
    }
  }

  static async #openBytes(path: string): Promise<CallFile> {
    if (path === '-') return new CallFile('standard input', await spool(process.stdin));
    try {
      const handle = await open(path);
      return new CallFile(path, (await handle.stat()).isFile() ? handle : await spool(handle.createReadStream()));
    } catch (error) {
      const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
      throw new UsageError(missing ? `There is no file ${path}.` : `${path} cannot be read: ${messageOf(error)}.`);
    }
  }

  /** Streams the file, whatever its layout. */
  async *calls(): AsyncGenerator<FileCall> {
    const layout = await this.#layout();
    const [text, isLines] = [this.#text(), layout === 'lines'];
    let index = 0;
    for await (const raw of isLines
      ? splitLines(text, this.name)
      : splitDocument(text, this.name, layout === 'array')) {
      const place = isLines ? `line ${raw.line}` : `item ${index + 1} on line ${raw.line}`;
      yield { index: index++, place, read: () => parse(raw, isLines ? 'The line' : 'The item') };
    }
  }

  close(): Promise<void> {
    return this.#handle.close();
  }

  /** Detects the layout. `objects` means indented objects that follow each other, as jq prints them. */
  async #layout(): Promise<'array' | 'objects' | 'lines'> {
    for await (const chunk of this.#text()) {
      const start = /[^ \t\r\n]/.exec(chunk)?.[0];
      if (start === '[') return 'array';
      if (start !== undefined) break;
    }
    const starts: string[] = [];
    for await (const { bytes } of splitLines(this.#text(), this.name)) {
      if (starts.push(bytes.toString().trim()) === 2) break;
    }
    const [first = '', second = '{'] = starts;
    return first.startsWith('{') && !second.startsWith('{') && !isJson(first) ? 'objects' : 'lines';
  }

  async *#text(): Chunks {
    let first = true;
    for await (const chunk of this.#chunks()) {
      yield chunk.toString('latin1', first && hasUtf8Mark(chunk) ? 3 : 0);
      first = false;
    }
  }

  async *#asUtf8(encoding: string): AsyncGenerator<Buffer> {
    const decoder = new TextDecoder(encoding, { fatal: true });
    const decode = (chunk?: Buffer): Buffer => {
      try {
        return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
      } catch {
        throw notText(this.name);
      }
    };
    for await (const chunk of this.#chunks()) yield decode(chunk);
    yield decode();
  }

  async *#chunks(): AsyncGenerator<Buffer> {
    for (let position = 0; ;) {
      const { buffer, bytesRead } = await this.#handle.read({ buffer: Buffer.allocUnsafe(CHUNK_BYTES), position });
      if (bytesRead === 0) return;
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }
}

/** Copies a stream to a temporary file. It is unlinked at once, so nothing is left however the process ends. */
async function spool(source: AsyncIterable<Buffer>): Promise<FileHandle> {
  const folder = await mkdtemp(join(tmpdir(), 'callbus-'));
  const handle = await open(join(folder, 'calls'), 'w+');
  await rm(folder, { recursive: true });
  for await (const chunk of source) await handle.appendFile(chunk);
  return handle;
}

function parse({ bytes, line }: RawCall, what: string): unknown {
  const text = decodeText(bytes, what, line);
  try {
    return parseValues(text, what);
  } catch (error) {
    const { code, message } = error as CallError;
    throw new CallError(
      code,
      (text.includes('\n') ? withLineNumber(message, text, line) : message) + commentHint(text),
    );
  }
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
