import { messageOf } from '../call/error-record.js';
import { openProducer } from '../producer/connect.js';
import type { Mode, RequestOptions, SendOptions } from '../producer/envelope.js';
import type { Prepared, Producer } from '../producer/producer.js';
import { Catalog } from '../wire/catalog.js';
import { readDescriptor, type Descriptor } from '../wire/descriptor.js';
import { parseJson } from '../wire/json.js';
import { fromReplyError } from '../wire/reply.js';
import { producerFor } from './bus.js';
import { splitMethodName, type CallFlags } from './call-flags.js';
import { UsageError } from './failure.js';

/** Makes calls that are plain JSON. It connects only when there is a valid call to make. */
export class Caller {
  private opening: Promise<void> | undefined;

  constructor(
    private readonly producer: Producer,
    private readonly catalog: Catalog | undefined,
  ) {}

  /** Applies every check that needs no broker. A flag overrules the descriptor's field, and adds to its headers. */
  prepare(descriptor: Descriptor, mode: Mode, options: SendOptions & RequestOptions): Prepared {
    const headers = options.headers && { ...descriptor.headers, ...options.headers };
    return this.producer.prepare(this.catalog?.normalize(descriptor) ?? descriptor, mode, { ...options, headers });
  }

  connect(): Promise<void> {
    return (this.opening ??= openProducer(this.producer, { patient: false }));
  }

  async send(prepared: Prepared): Promise<void> {
    await this.connect();
    await this.producer.send(prepared);
  }

  /** Resolves with the result as JSON, or throws the call's failure. */
  async request(prepared: Prepared): Promise<unknown> {
    await this.connect();
    const reply = await this.producer.requester.request(prepared);
    if (!reply.ok) throw fromReplyError(prepared.descriptor.id, reply.error);
    return reply.result;
  }
}

/** Lends a caller to `work`. */
export async function withCaller<T>(flags: CallFlags, work: (caller: Caller) => Promise<T>): Promise<T> {
  const producer = await producerFor(flags, 'stderr');
  try {
    return await work(new Caller(producer, flags.app === undefined ? undefined : await catalogOf(flags.app)));
  } finally {
    await producer.close();
  }
}

/** The call that was typed on the command line. */
export function typedDescriptor(name: string, args: string | undefined, argTypes: string[] | undefined): Descriptor {
  const target = splitMethodName(name);
  try {
    const parsed = parseJson(args ?? '[]', 'The list of arguments');
    return readDescriptor({ ...target, argTypes, args: parsed ?? refuseNull() });
  } catch (error) {
    throw new UsageError(`${messageOf(error)} A call is written as shop.Billing.charge '["o-1","1200"]'.`);
  }
}

/** In a descriptor, null would stand for no arguments. */
function refuseNull(): never {
  throw new TypeError('The arguments must be an array or an object, but got null.');
}

async function catalogOf(file: string): Promise<Catalog> {
  const { loadApp } = await import('./load-app.js');
  return new Catalog((await loadApp(file)).contracts);
}
