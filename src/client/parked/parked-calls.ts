import { CallError } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import { checkOptions, wholeNumber } from '../../util/options.js';
import { quote } from '../../util/text.js';
import { isInterfaceName } from '../../contract/contract.js';
import { readable } from '../../ledger/entry.js';
import { FRESH_TRAIL, type Outgoing, type Parked, type ParkedEntry } from '../../transport/transport.js';
import { encodeDescriptor, type Descriptor, type WireArgs } from '../../wire/descriptor/descriptor.js';
import { instantOf } from '../../wire/codec/instant.js';
import { isRecord } from '../../wire/codec/json.js';
import { correct } from './correction.js';
import { parkedCallOf } from './views.js';
import { matcherFor } from './filter.js';
import type { BulkOptions, ParkedCall, ParkedCalls, ParkedFilter, ParkedListOptions, ReplayOptions } from './types.js';
import type { Producer } from '../producer.js';

/** Calls of a bulk operation that are in flight together. */
const WINDOW = 200;

interface Correction {
  readonly of: Buffer;
  readonly descriptor: Descriptor;
}

/** `bus.dead`. A copy is always stored before the parked call is removed, so a crash can repeat one but not lose it. */
export class ParkingLot implements ParkedCalls {
  readonly #producer: Producer;

  constructor(producer: Producer) {
    this.#producer = producer;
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
    if (Object.values(filter).every((value) => value === undefined)) return this.#producer.parked.countParked();
    let count = 0;
    for await (const entry of this.#producer.parked.scanParked({ filter })) if (matches(entry)) count++;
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
        (entry) => isInterfaceName(entry.interface) && entry.take(this.#again(entry)),
      );
    }
    checkOptions('bus.dead.replay', options, ['args', 'contract']);
    // Validation may ask a worker, and a scan must not hold its lock meanwhile.
    const corrected = options.args === undefined ? undefined : await this.#corrected(which, options);
    return this.#takeOne(which, (entry) => entry.take(this.#again(entry, corrected)));
  }

  /** Validates a correction as a replay would, and changes nothing. */
  async check(id: string, args: ReplayOptions['args']): Promise<void> {
    const corrected = await this.#corrected(id, { args });
    await this.#withEntry(id, (entry) => this.#again(entry, corrected));
  }

  discard(id: string): Promise<void>;
  discard(options: BulkOptions): Promise<number>;
  discard(which: string | BulkOptions): Promise<unknown> {
    const take = (entry: ParkedEntry): Promise<boolean> => entry.take();
    return typeof which === 'string' ? this.#takeOne(which, take) : this.#takeAll('discard', which, take);
  }

  /**
   * An id can be parked twice, and a page that ended on its second entry would lead back to its first for ever. So a
   * page that follows another has only ids that are new.
   */
  async *#scanAfter({ after, filter }: ParkedListOptions): AsyncGenerator<Parked> {
    // In a ledger no id comes twice.
    if (after === undefined || this.#producer.ledger) {
      yield* this.#producer.parked.scanParked({ after, filter });
      return;
    }
    const seen = new Set<string>();
    for await (const entry of this.#producer.parked.scanParked({})) {
      if (seen.has(after) && !seen.has(entry.id)) yield entry;
      seen.add(entry.id);
    }
    if (!seen.has(after)) throw notParked(after, ' List again from the start.');
  }

  async #corrected(id: string, { args, contract }: ReplayOptions): Promise<Correction> {
    if (!Array.isArray(args) && !isRecord(args)) {
      throw new CallError('invalid_arguments', 'Corrected arguments must be an array or an object.', { id });
    }
    const { body, error } = await this.#withEntry(id, (entry) => entry);
    const descriptor = readable(body);
    if (descriptor)
      return { of: body, descriptor: await correct(this.#producer, descriptor, error, args as WireArgs, contract) };
    throw new CallError('invalid_descriptor', `The parked message ${quote(id)} has no arguments to correct.`, { id });
  }

  #again(entry: Parked, correction?: Correction): Outgoing {
    const { id, interface: interfaceName } = entry;
    const corrected = correction?.descriptor;
    // An id can be parked twice, and one call's signature must not vouch for another.
    if (correction && !correction.of.equals(entry.body)) {
      throw new CallError('conflict', `The parked call ${quote(id)} changed while it was corrected. Try again.`, {
        id,
      });
    }
    if (!isInterfaceName(interfaceName)) {
      const reason = 'names no interface, so it has no queue to go back to. Send a new call, and discard it.';
      throw new CallError('invalid_descriptor', `The parked message ${quote(id)} ${reason}`, { id });
    }
    const descriptor = corrected ?? readable(entry.body);
    const rewritten = (descriptor && this.#renewed(descriptor, entry)) ?? corrected;
    const maxBytes = corrected ? this.#producer.settings.maxBytes : LIMITS.mostBytes;
    const body = rewritten ? this.#encode(rewritten, entry, maxBytes) : entry.body;
    const trail = descriptor?.id === undefined ? { ...FRESH_TRAIL, id } : undefined;
    return { id, interface: interfaceName, lane: descriptor?.priority ?? 'normal', body, trail };
  }

  #encode(rewritten: Descriptor, { body }: Parked, maxBytes: number): Buffer {
    const room = maxBytes - (this.#producer.settings.signer?.overhead ?? 0);
    return this.#producer.resigned(body, encodeDescriptor({ ...rewritten, signature: undefined }, room));
  }

  /** The descriptor without its deadline, if that would only park it again. */
  #renewed(descriptor: Descriptor, { error }: Parked): Descriptor | undefined {
    const passed = (instantOf(descriptor.deadline) ?? Infinity) <= this.#producer.settings.now();
    return passed || error.code === 'deadline_exceeded' ? { ...descriptor, deadline: undefined } : undefined;
  }

  async #withEntry<T>(id: string, use: (entry: ParkedEntry) => T | Promise<T>): Promise<T> {
    if (typeof id !== 'string') throw new TypeError("bus.dead: pass a parked call's id.");
    for await (const entry of this.#producer.parked.scanParked({ id })) return await use(entry);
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
    let window: Promise<unknown>[] = [];
    const failures: unknown[] = [];
    const drain = async (): Promise<void> => {
      await Promise.all(window);
      window = [];
      options.onProgress?.(done);
      if (failures.length > 0) throw failures[0];
    };
    for await (const entry of this.#producer.parked.scanParked({ filter: options.filter })) {
      const taking = matches(entry) && take(entry);
      if (!taking) continue;
      window.push(taking.then((taken) => taken && done++).catch((error: unknown) => failures.push(error)));
      if (window.length === WINDOW) await drain();
    }
    await drain();
    return done;
  }
}

function notParked(id: string, remedy = ''): CallError {
  const message = `No parked call has the id ${quote(id)}. It may have been replayed or discarded.${remedy}`;
  return new CallError('not_found', message, { id });
}
