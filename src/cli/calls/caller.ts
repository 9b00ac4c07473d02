import { messageOf } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';
import { openProducer } from '../../client/connect.js';
import type { Producer } from '../../client/producer.js';
import type { PreparedCall } from '../../client/send/builder.js';
import type { Mode, RequestOptions, SendOptions } from '../../client/send/envelope.js';
import type { Stored } from '../../ledger/calls/recorder.js';
import type { Status } from '../../ledger/status.js';
import { Catalog } from '../../wire/catalog.js';
import { parseValues } from '../../wire/codec/parse-json.js';
import { readDescriptor, type Descriptor } from '../../wire/descriptor/descriptor.js';
import { checkUnknownFields } from '../../wire/descriptor/near-miss.js';
import { fromReplyError } from '../../wire/descriptor/reply.js';
import { isPascalCase, nameFinder } from '../../wire/dotnet/dialect.js';
import { withProducer } from '../config/bus.js';
import { splitMethodName, type CallFlags } from '../config/call-flags.js';
import { UsageError } from '../failure.js';

/** Makes calls from descriptors, for the commands `send`, `call` and `publish`. It needs no contract. */
export class JsonCaller {
  readonly #producer: Producer;
  readonly #catalog: Catalog | undefined;

  constructor(producer: Producer, catalog: Catalog | undefined) {
    this.#producer = producer;
    this.#catalog = catalog;
  }

  /** Checks a call's fields, and holds it to the app's contracts if there are any. It needs no connection. */
  normalize(descriptor: Descriptor): Descriptor {
    checkUnknownFields(descriptor, this.#producer.settings.logger);
    return this.#catalog?.normalize(descriptor) ?? descriptor;
  }

  /** The same for a descriptor's JSON. */
  read(json: unknown): Descriptor {
    return this.normalize(readDescriptor(json, this.#producer.settings.assumeTimeZone));
  }

  connect(): Promise<void> {
    return openProducer(this.#producer, { patient: false });
  }

  /**
   * Builds the call. It needs the connection, since a call carries the id of its ledger. A flag overrides the
   * descriptor's field, and adds to its headers.
   */
  prepare(descriptor: Descriptor, mode: Mode, options: SendOptions & RequestOptions): PreparedCall {
    const headers = options.headers && { ...descriptor.headers, ...options.headers };
    return this.#producer.builder.prepare(descriptor, mode, { ...options, headers });
  }

  /** Validates, connects and prepares, in that order, so that a bad call is reported without a broker. */
  async prepareOne(descriptor: Descriptor, mode: Mode, options: SendOptions & RequestOptions): Promise<PreparedCall> {
    const normal = this.normalize(descriptor);
    await this.connect();
    return this.prepare(normal, mode, options);
  }

  /** The same for an event. Only with the app's contracts can a method that returns a result be refused. */
  async prepareEvent(descriptor: Descriptor, options: SendOptions): Promise<PreparedCall> {
    const normal = this.normalize(descriptor);
    await this.connect();
    const resolved = this.#catalog?.resolve(normal);
    return this.#producer.builder.prepareEvent(resolved ? normal : await this.#asSubscribed(normal), options, resolved);
  }

  /** The ledger finds an event's subscribers by its method's exact name, so one in Pascal case would reach none. */
  async #asSubscribed(event: Descriptor): Promise<Descriptor> {
    const { ledger } = this.#producer;
    if (!ledger || !isPascalCase(event.method)) return event;
    const methods = (await ledger.subscriptions.list())
      .filter((one) => [one.interface, ...one.aliases].includes(event.interface))
      .flatMap((one) => one.methods);
    return { ...event, method: nameFinder(methods)(event.method) ?? event.method };
  }

  send(prepared: PreparedCall): Promise<Stored> {
    return this.#producer.sender.send(prepared);
  }

  /** The status of a call that was just sent. One that repeats an earlier call has that one's. */
  async statusOf({ notBefore = 0 }: PreparedCall, { id, repeated }: Stored): Promise<Status> {
    if (repeated) return (await this.#producer.tracker.record(id)).status.status;
    return notBefore > this.#producer.settings.now() ? 'scheduled' : 'queued';
  }

  /** Resolves with the id of the call that ran and its result as JSON, or throws the call's failure. */
  async request(prepared: PreparedCall): Promise<{ id: string; result: unknown }> {
    const reply = await this.#producer.requester.request(prepared);
    if (!reply.ok) throw fromReplyError(reply.id, reply.error);
    return { id: reply.id, result: reply.result };
  }
}

/** Runs `work` with a caller that has not connected yet, and closes it afterwards. */
export function withCaller<T>(flags: CallFlags, work: (caller: JsonCaller) => Promise<T>): Promise<T> {
  return withProducer(flags, async (producer) =>
    work(new JsonCaller(producer, flags.app === undefined ? undefined : await catalogOf(flags.app, producer))),
  );
}

/** The call that was typed on the command line. */
export function typedDescriptor(name: string, args: string | undefined, argTypes: string[] | undefined): Descriptor {
  const target = splitMethodName(name);
  try {
    const parsed = parseValues(args ?? '[]', 'The list of arguments');
    return readDescriptor({ ...target, argTypes, args: parsed ?? refuseNull() });
  } catch (error) {
    if (error instanceof CallError && error.code === 'too_large') throw error;
    throw new UsageError(`${messageOf(error)} A call is written as shop.Billing.charge '["o-1","1200"]'.`);
  }
}

/** In a descriptor, null would stand for no arguments. */
function refuseNull(): never {
  throw new TypeError('The arguments must be an array or an object, but got null.');
}

async function catalogOf(file: string, { settings }: Producer): Promise<Catalog> {
  const { loadApp } = await import('../app/load.js');
  return new Catalog((await loadApp(file)).contracts, settings.assumeTimeZone);
}
