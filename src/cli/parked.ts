import { messageOf } from '../call/error-record.js';
import { CallError } from '../call/errors.js';
import { openProducer } from '../client/connect.js';
import { checkFilter } from '../client/parked/filter.js';
import type { ParkedFilter, ReplayOptions } from '../client/parked/types.js';
import { parkedJson } from '../client/parked/views.js';
import type { Producer } from '../client/producer.js';
import { plural } from '../util/text.js';
import { isRecord } from '../wire/codec/json.js';
import { parseValues } from '../wire/codec/parse-json.js';
import { learnAppContracts } from './app/contracts.js';
import { withProducer } from './config/bus.js';
import { splitMethodName } from './config/call-flags.js';
import type { BusFlags } from './config/flags.js';
import { configuring, UsageError } from './failure.js';
import { print, printable, printJson } from './render/output.js';
import { parkedDetails, parkedTable } from './render/parked.js';
import { ProgressBar } from './render/progress.js';
import { screenOf } from './render/terminal.js';

const STEPS_STAND =
  'this workflow has recorded steps, which stand as they ran with the old arguments. Only those that failed or were ' +
  'undone run again. A replay with --afresh runs them all again.';

/** The flags of all of `callbus dead`. */
export interface ParkedFlags extends BusFlags, ParkedFilter {
  limit?: number;
  after?: string;
  args?: string;
  app?: string;
  afresh?: boolean;
  all?: boolean;
  json?: boolean;
}

export function list(flags: ParkedFlags): Promise<void> {
  const { limit, after } = flags;
  const filter = filterOf(flags);
  return withParked(flags, async ({ parked, contracts }) => {
    const calls = await parked.list({ limit, after, filter });
    const last = calls.at(-1);
    if (flags.json) printJson(calls.map((call) => parkedJson(call, contracts)));
    else if (!last) print(isEmpty(filter) && after === undefined ? 'No calls are parked.' : 'No parked calls match.');
    else {
      print(parkedTable(calls, screenOf(process.stdout)));
      if (calls.length === limit) process.stderr.write(`There may be more: add --after ${printable(last.id)}\n`);
    }
  });
}

export function show(flags: ParkedFlags, id = ''): Promise<void> {
  return withParked(flags, async ({ parked, contracts }) => {
    const call = await parked.get(id);
    if (flags.json) printJson(parkedJson(call, contracts));
    else print(parkedDetails(call, contracts.get(call.interface), screenOf(process.stdout)));
  });
}

export async function replay(flags: ParkedFlags, id?: string): Promise<void> {
  checkChoice(flags, id);
  if (id === undefined) return bulk('replay', flags);
  const args = flags.args === undefined ? undefined : readArgs(flags.args);
  const hasOldSteps = await withParked(flags, async ({ parked, ledger }) => {
    const steps = args && !flags.afresh ? (await ledger?.find(id))?.status.steps : undefined;
    await parked.replay(id, { args, afresh: flags.afresh });
    return steps !== undefined && steps.length > 0;
  });
  if (hasOldSteps) process.stderr.write(`warning: ${STEPS_STAND}\n`);
  if (flags.json) printJson({ id, status: 'queued' });
  else print(`Replayed ${printable(id)}.`);
}

export async function discard(flags: ParkedFlags, id?: string): Promise<void> {
  checkChoice(flags, id);
  if (id === undefined) return bulk('discard', flags);
  await withParked(flags, ({ parked }) => parked.discard(id));
  if (flags.json) printJson({ id, status: 'discarded' });
  else print(`Discarded ${printable(id)}.`);
}

async function bulk(verb: 'replay' | 'discard', flags: ParkedFlags): Promise<void> {
  let count = 0;
  const summary = (): string => `${verb === 'replay' ? 'Replayed' : 'Discarded'} ${plural(count, 'call')}`;
  const [filter, label, bar] = [filterOf(flags), verb === 'replay' ? 'Replaying' : 'Discarding', new ProgressBar()];
  try {
    await withParked(flags, async ({ parked }) => {
      // Counting may scan the whole queue, so it is done only if a progress bar is shown.
      const total = bar.isShown ? await parked.count(filter) : undefined;
      bar.show(label, 0, total);
      await parked[verb]({ filter, onProgress: (done) => bar.show(label, (count = done), total) });
    }).finally(() => bar.clear());
  } catch (error) {
    if (count > 0) process.stderr.write(`${summary()} before this failure.\n`);
    throw error;
  }
  if (flags.json) printJson({ [`${verb}ed`]: count });
  else print(`${summary()}.`);
}

function checkChoice(flags: ParkedFlags, id: string | undefined): void {
  const many = flags.all === true || !isEmpty(filterOf(flags));
  if (many && id !== undefined) throw new UsageError('Give an id, or a filter or --all, but not both.');
  if (!many && id === undefined) throw new UsageError('Give an id or a filter, or --all for every parked call.');
  if (many && flags.args !== undefined) throw new UsageError('--args corrects one call. Give its id.');
  if (many && flags.afresh) throw new UsageError('--afresh is for one workflow. Give its id.');
}

function filterOf({ interface: name, subscriber, method, code, errorName, since, before }: ParkedFlags): ParkedFilter {
  const named = name === undefined && method?.includes('.') ? splitMethodName(method) : { interface: name, method };
  const filter = { ...named, subscriber, code, errorName, since, before };
  try {
    checkFilter(filter);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  return filter;
}

function isEmpty(filter: ParkedFilter): boolean {
  return Object.values(filter).every((value) => value === undefined);
}

function readArgs(text: string): ReplayOptions['args'] {
  try {
    const args = parseValues(text, '--args');
    if (Array.isArray(args) || isRecord(args)) return args;
  } catch (error) {
    if (error instanceof CallError && error.code === 'too_large') throw error;
    throw new UsageError(messageOf(error));
  }
  throw new UsageError(`--args must be an array or an object, such as '["o-1","1200"]'.`);
}

function withParked<T>(
  flags: ParkedFlags,
  work: (parts: Pick<Producer, 'parked' | 'contracts' | 'ledger'>) => Promise<T>,
): Promise<T> {
  return withProducer(flags, async (producer) => {
    await learnAppContracts(producer, flags.app);
    await openProducer(producer, { patient: false });
    return configuring(() => work(producer));
  });
}
