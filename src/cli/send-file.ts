import { messageOf } from '../call/error-record.js';
import { CallError } from '../call/errors.js';
import { plural } from '../call/text.js';
import type { SendOptions } from '../producer/envelope.js';
import type { Prepared } from '../producer/producer.js';
import { readDescriptor } from '../wire/descriptor.js';
import { CallFile, type Entry } from './call-file.js';
import type { Caller } from './caller.js';
import { ProgressBar } from './progress.js';
import { stopSignal } from './signals.js';

/** How much may wait for the broker's confirmation at a time. */
const IN_FLIGHT = { calls: 256, bytes: 8 * 1024 * 1024 };

type Prepare = (entry: Entry) => Prepared;
type OnProgress = (done: number) => void;

/** Sends a file's calls, and counts them. A first pass checks them all, so that a bad one keeps any from being sent. */
export async function sendFile(caller: Caller, path: string, options: SendOptions): Promise<number> {
  const file = await CallFile.open(path);
  const prepare: Prepare = (entry) => caller.prepare(caller.normalize(readDescriptor(entry.read())), 'send', options);
  const bar = new ProgressBar();
  try {
    await caller.connect();
    const total = await checkAll(file, prepare, (checked) => bar.show('Checking', checked));
    return await sendAll(file, prepare, caller, (sent) => bar.show('Sending', sent, total));
  } finally {
    bar.clear();
    await file.close();
  }
}

async function checkAll(file: CallFile, prepare: Prepare, onProgress: OnProgress): Promise<number> {
  let checked = 0;
  for await (const entry of file.entries()) {
    try {
      prepare(entry);
    } catch (error) {
      throw locate(error, file, entry, 'Nothing was sent.');
    }
    onProgress(++checked);
  }
  return checked;
}

async function sendAll(file: CallFile, prepare: Prepare, caller: Caller, onProgress: OnProgress): Promise<number> {
  const stop = stopSignal();
  /** Sends in flight, oldest first. None rejects. */
  const window: { done: Promise<unknown>; bytes: number }[] = [];
  const failures: { entry: Entry; error: unknown }[] = [];
  let bytes = 0;
  let sent = 0;
  let last: Entry | undefined;

  for await (const entry of file.entries()) {
    const fail = (error: unknown): unknown => failures.push({ entry, error });
    if (stop.aborted) fail(new CallError('cancelled', `Stopped by ${String(stop.reason)}.`));
    if (failures.length > 0) break;
    try {
      const prepared = prepare(entry);
      const done = caller.send(prepared).then(() => onProgress(++sent), fail);
      window.push({ done, bytes: prepared.message.body.length });
      bytes += prepared.message.body.length;
      last = entry;
    } catch (error) {
      fail(error);
    }
    while (window.length >= IN_FLIGHT.calls || bytes > IN_FLIGHT.bytes) {
      const oldest = window.shift();
      await oldest?.done;
      bytes -= oldest?.bytes ?? 0;
    }
  }
  await Promise.all(window.map(({ done }) => done));

  const [first] = failures.sort((one, other) => one.entry.index - other.entry.index);
  if (!first) return sent;
  const stored = `Stored: ${plural(sent, 'call')}, with all before ${first.entry.place}.`;
  const rest = last && last.index >= first.entry.index ? `Nothing after ${last.place} was sent.` : 'Go on from there.';
  throw locate(first.error, file, first.entry, `${stored} ${rest}`);
}

function locate(error: unknown, file: CallFile, entry: Entry, outcome: string): Error {
  const message = `${file.name}, ${entry.place}: ${messageOf(error)} ${outcome}`;
  return error instanceof CallError ? new CallError(error.code, message, { errors: error.errors }) : new Error(message);
}
