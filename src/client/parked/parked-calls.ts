import { CallError } from '../../call/errors.js';
import { isAddress } from '../../contract/address.js';
import type { Contract } from '../../contract/contract.js';
import { readableDescriptor } from '../../ledger/entry.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { ParkedGroups } from '../../ledger/status.js';
import type { Parked, ParkedEntry, Transport } from '../../transport/transport.js';
import { checkOptions, wholeNumber } from '../../util/options.js';
import { quote } from '../../util/text.js';
import { isRecord } from '../../wire/codec/json.js';
import type { WireArgs } from '../../wire/descriptor/descriptor.js';
import type { Settings } from '../settings.js';
import { correct, type CorrectionParts } from './correction.js';
import { matcherFor } from './filter.js';
import { groupByScanning } from './groups.js';
import { replayMessage, type Correction } from './replay-message.js';
import type { BulkOptions, ParkedCall, ParkedCalls, ParkedFilter, ParkedListOptions, ReplayOptions } from './types.js';
import { parkedCallOf } from './views.js';

/** Calls of a bulk operation that are in flight together. */
const MAX_IN_FLIGHT = 200;

export interface ParkedCallsParts extends CorrectionParts {
  readonly settings: Settings;
  readonly transport: Pick<Transport, 'stats' | 'scanParked' | 'countParked'>;
  readonly ledger: Pick<Ledger, 'parked' | 'workflows'> | undefined;
  readonly contracts: ReadonlyMap<string, Contract>;
}

/** `bus.dead`. A copy is always stored before the parked call is removed, so a crash can repeat one but not lose it. */
export class ParkedCallsClient implements ParkedCalls {
  readonly #parts: ParkedCallsParts;
  readonly #store: Pick<Transport, 'scanParked' | 'countParked'>;

  constructor(parts: ParkedCallsParts) {
    this.#parts = parts;
    this.#store = parts.ledger?.parked ?? parts.transport;
  }

  /** The parked calls as they are stored, sensitive values included. */
  scan(): AsyncIterable<Parked> {
    return this.#store.scanParked({});
  }

  /** The largest groups of parked calls that have one method and one cause. */
  groups(limit: number): Promise<ParkedGroups> {
    return this.#parts.ledger?.parked.groups(limit) ?? groupByScanning(this.#store, limit);
  }

  async list(options: ParkedListOptions = {}): Promise<ParkedCall[]> {
    checkOptions('bus.dead.list', options, ['limit', 'after', 'filter']);
    const limit = wholeNumber('bus.dead.list: "limit"', options.limit ?? 100, 1, 100_000);
    const matches = matcherFor(options.filter ?? {});
    const calls: ParkedCall[] = [];
    for await (const entry of this.#scanAfter(options)) {
      if (matches(entry) && calls.push(parkedCallOf(entry)) === limit) break;
    }
    return calls;
  }

  get(id: string): Promise<ParkedCall> {
    return this.#withEntry(id, parkedCallOf);
  }

  async count(filter: ParkedFilter = {}): Promise<number> {
    const matches = matcherFor(filter);
    if (Object.values(filter).every((value) => value === undefined)) return this.#store.countParked();
    let count = 0;
    for await (const entry of this.#store.scanParked({ filter })) if (matches(entry)) count++;
    return count;
  }

  replay(id: string, options?: ReplayOptions): Promise<void>;
  replay(options: BulkOptions): Promise<number>;
  async replay(which: string | BulkOptions, options: ReplayOptions = {}): Promise<unknown> {
    if (typeof which !== 'string') {
      if (Object.keys(options).length > 0)
        throw new TypeError('bus.dead.replay: corrections are for one call. Pass its id.');
      return this.#takeAll(
        'replay',
        which,
        (entry) => isAddress(entry.interface) && entry.take(replayMessage(entry, this.#parts.settings)),
      );
    }
    checkOptions('bus.dead.replay', options, ['args', 'contract', 'afresh']);
    // Validation may ask a worker, and a scan must not hold its lock meanwhile.
    const corrected = options.args === undefined ? undefined : await this.#corrected(which, options);
    return this.#takeOne(which, async (entry) => {
      const message = replayMessage(entry, this.#parts.settings, corrected);
      if (options.afresh && (await this.#parts.ledger?.workflows.forget(which)) === false) {
        const reason = 'is still being undone. Replay it afresh once that is over.';
        throw new CallError('conflict', `The workflow ${quote(which)} ${reason}`, { id: which });
      }
      return entry.take(message);
    });
  }

  /** Validates a correction as a replay would, and changes nothing. */
  async check(id: string, args: ReplayOptions['args']): Promise<void> {
    const corrected = await this.#corrected(id, { args });
    await this.#withEntry(id, (entry) => replayMessage(entry, this.#parts.settings, corrected));
  }

  discard(id: string): Promise<void>;
  discard(options: BulkOptions): Promise<number>;
  discard(which: string | BulkOptions): Promise<unknown> {
    const take = (entry: ParkedEntry): Promise<boolean> => entry.take();
    return typeof which === 'string' ? this.#takeOne(which, take) : this.#takeAll('discard', which, take);
  }

  /**
   * Without a ledger an id can be parked twice. If a page ended on its second entry, the next page would start after its
   * first, and paging would never end. So a page that follows another lists only ids that have not been met before.
   */
  async *#scanAfter({ after, filter }: ParkedListOptions): AsyncGenerator<Parked> {
    // In a ledger no id comes twice.
    if (after === undefined || this.#parts.ledger) {
      yield* this.#store.scanParked({ after, filter });
      return;
    }
    const seen = new Set<string>();
    for await (const entry of this.#store.scanParked({})) {
      if (seen.has(after) && !seen.has(entry.id)) yield entry;
      seen.add(entry.id);
    }
    if (!seen.has(after)) throw notParked(after, ' List again from the start.');
  }

  async #corrected(id: string, { args, contract }: ReplayOptions): Promise<Correction> {
    if (!Array.isArray(args) && !isRecord(args)) {
      throw new CallError('invalid_arguments', 'Corrected arguments must be an array or an object.', { id });
    }
    const parked = await this.#withEntry(id, (entry) => entry);
    const { body } = parked;
    const descriptor = readableDescriptor(body);
    if (descriptor) {
      const known = contract ?? this.#parts.contracts.get(descriptor.interface);
      return { of: body, descriptor: await correct(this.#parts, descriptor, parked, args as WireArgs, known) };
    }
    throw new CallError('invalid_descriptor', `The parked message ${quote(id)} has no arguments to correct.`, { id });
  }

  async #withEntry<T>(id: string, use: (entry: ParkedEntry) => T | Promise<T>): Promise<T> {
    if (typeof id !== 'string') throw new TypeError("bus.dead: pass a parked call's id.");
    for await (const entry of this.#store.scanParked({ id })) return await use(entry);
    throw notParked(id);
  }

  async #takeOne(id: string, take: (entry: ParkedEntry) => Promise<boolean>): Promise<void> {
    if (!(await this.#withEntry(id, take))) throw notParked(id);
  }

  async #takeAll(
    verb: string,
    options: BulkOptions,
    take: (entry: ParkedEntry) => Promise<boolean> | false,
  ): Promise<number> {
    checkOptions(`bus.dead.${verb}`, Object(options) as object, ['filter', 'onProgress']);
    const matches = matcherFor((options as BulkOptions | undefined)?.filter);
    let done = 0;
    let inFlight: Promise<unknown>[] = [];
    const failures: unknown[] = [];
    const drain = async (): Promise<void> => {
      await Promise.all(inFlight);
      inFlight = [];
      options.onProgress?.(done);
      if (failures.length > 0) throw failures[0];
    };
    for await (const entry of this.#store.scanParked({ filter: options.filter })) {
      const taking = matches(entry) && take(entry);
      if (!taking) continue;
      inFlight.push(taking.then((taken) => taken && done++).catch((error: unknown) => failures.push(error)));
      if (inFlight.length === MAX_IN_FLIGHT) await drain();
    }
    await drain();
    return done;
  }
}

function notParked(id: string, remedy = ''): CallError {
  const message = `No parked call has the id ${quote(id)}. It may have been replayed or discarded.${remedy}`;
  return new CallError('not_found', message, { id });
}
