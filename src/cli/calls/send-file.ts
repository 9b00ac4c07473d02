import { messageOf } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';
import type { PreparedCall } from '../../client/send/builder.js';
import type { SendOptions } from '../../client/send/envelope.js';
import { plural } from '../../util/text.js';
import { readDescriptor } from '../../wire/descriptor/descriptor.js';
import { UsageError } from '../failure.js';
import { ProgressBar } from '../render/progress.js';
import { CallFile, type Entry } from './call-file.js';
import type { Caller } from './caller.js';

/** How much may wait for the broker's confirmation at a time. */
const IN_FLIGHT = { calls: 256, bytes: 8 * 1024 * 1024 };

/** A file to send. */
export interface FileOrder {
  readonly path: string;
  /** How many calls at its start an earlier run has stored. */
  readonly skip: number;
  readonly options: SendOptions;
  /** Gives the signal that stops the run. It is not asked for while standard input may be waiting for a person. */
  readonly stopSignal: () => AbortSignal;
}

/** What both passes over a file share. */
interface Run {
  readonly file: CallFile;
  readonly skip: number;
  /** Throws if the call is bad, or if the run has been stopped. */
  prepare(entry: Entry): PreparedCall;
}

type OnProgress = (done: number) => void;

/** Sends a file's calls, and counts them. A first pass checks them all, so that a bad one keeps any from being sent. */
export async function sendFile(caller: Caller, { path, skip, options, stopSignal }: FileOrder): Promise<number> {
  const file = await CallFile.open(path);
  const bar = new ProgressBar();
  try {
    await caller.connect();
    const stop = stopSignal();
    const prepare = (entry: Entry): PreparedCall => {
      try {
        if (stop.aborted) throw new CallError('cancelled', `Stopped by ${String(stop.reason)}.`);
        return caller.prepare(caller.normalize(readDescriptor(entry.read())), 'send', options);
      } catch (error) {
        throw locate(error, file, entry);
      }
    };
    const run = { file, skip, prepare };
    const total = await checkAll(run, (checked) => bar.show('Checking', checked));
    return await sendAll(run, caller, (sent) => bar.show('Sending', skip + sent, total));
  } finally {
    bar.clear();
    await file.close();
  }
}

async function checkAll(run: Run, onProgress: OnProgress): Promise<number> {
  const { file, skip } = run;
  let total = 0;
  try {
    for await (const entry of file.entries()) {
      if (entry.index >= skip) run.prepare(entry);
      onProgress(++total);
    }
  } catch (error) {
    throw reworded(error, `${messageOf(error)} Nothing was sent.`);
  }
  if (skip > total) throw new UsageError(`--skip is ${skip}, but ${file.name} has only ${plural(total, 'call')}.`);
  return total;
}

async function sendAll(run: Run, caller: Caller, onProgress: OnProgress): Promise<number> {
  const { file, skip } = run;
  /** Sends in flight, oldest first. None rejects. */
  const window: { done: Promise<unknown>; bytes: number }[] = [];
  const failures: { index: number; error: unknown }[] = [];
  let bytes = 0;
  let sent = 0;
  let last: Entry | undefined;

  try {
    for await (const entry of file.entries()) {
      if (failures.length > 0) break;
      if (entry.index < skip) continue;
      const prepared = run.prepare(entry);
      const done = caller.send(prepared).then(
        () => onProgress(++sent),
        (error: unknown) => failures.push({ index: entry.index, error: locate(error, file, entry) }),
      );
      window.push({ done, bytes: prepared.body.length });
      bytes += prepared.body.length;
      last = entry;
      while (window.length >= IN_FLIGHT.calls || bytes > IN_FLIGHT.bytes) {
        const oldest = window.shift();
        await oldest?.done;
        bytes -= oldest?.bytes ?? 0;
      }
    }
  } catch (error) {
    failures.push({ index: last ? last.index + 1 : skip, error });
  }
  await Promise.all(window.map(({ done }) => done));

  const [first] = failures.sort((one, other) => one.index - other.index);
  if (!first) return sent;
  const inDoubt = skip + sent > first.index || failures.some(({ error }) => mayBeStored(error));
  throw reworded(first.error, `${messageOf(first.error)} ${wayOn(first.index, inDoubt ? last : undefined)}`);
}

/** `doubtful` is the last call that may have been stored, if any after the first `stored` may. */
function wayOn(stored: number, doubtful: Entry | undefined): string {
  const advice = `Stored before it: ${plural(stored, 'call')}. To go on, run it again with --skip ${stored}.`;
  if (!doubtful) return advice;
  const twice = 'may be stored too, and would be sent twice unless they have an "idempotencyKey"';
  return `${advice} Calls from there to ${doubtful.place} ${twice}.`;
}

function mayBeStored(error: unknown): boolean {
  return !(error instanceof CallError) || error.code === 'outcome_unknown';
}

function locate(error: unknown, file: CallFile, entry: Entry): Error {
  return reworded(error, `${file.name}, ${entry.place}: ${messageOf(error)}`);
}

function reworded(error: unknown, message: string): Error {
  return error instanceof CallError ? new CallError(error.code, message, { errors: error.errors }) : new Error(message);
}
