import { assertContract, type Contract } from '../contract/contract.js';
import type { CallStatus } from '../ledger/status.js';
import type { Health } from '../transport/transport.js';
import { overloadsOf } from '../wire/catalog.js';
import { plainDescriptor, type Descriptor } from '../wire/descriptor/descriptor.js';
import { checkUnknownFields } from '../wire/descriptor/near-miss.js';
import { hasTypes, type Resolved } from '../wire/overloads/overloads.js';
import { fromReplyError } from '../wire/descriptor/reply.js';
import type { Bus, CallHandle, ClientOptions } from './bus.js';
import { record, resolveCall, standIn, type Recording } from './send/capture.js';
import type { RequestOptions, SendOptions } from './send/envelope.js';
import { intercepted } from './send/interception.js';
import type { ParkedCalls } from './parked/types.js';
import { ParkingLot } from './parked/parked-calls.js';
import type { Prepared, Producer } from './producer.js';
import { Handle, type ResultOptions } from './tracker.js';

/** The typed face of a producer. */
export class ProducerBus implements Bus {
  readonly namespace: string;
  readonly dead: ParkedCalls;
  // Private to the language too: it holds the broker's password, and a bus may be logged.
  readonly #producer: Producer;

  constructor(producer: Producer) {
    this.#producer = producer;
    this.namespace = producer.settings.namespace;
    this.dead = new ParkingLot(producer);
  }

  /** The producer behind a bus, for the worker, the HTTP endpoint and the command. */
  static producerOf(bus: Bus): Producer {
    if (bus instanceof ProducerBus) return bus.#producer;
    throw new TypeError('"bus" must be what `await connect()` returned.');
  }

  async send<Client, Result>(
    contract: Contract<Client>,
    call: Recording<Client, Result>,
    options?: SendOptions,
  ): Promise<CallHandle<Result>> {
    const prepared = this.#producer.prepareTyped(contract, record(contract, call), 'send', options);
    const { id } = await this.#producer.send(prepared, options?.signal, options?.transaction);
    return new Handle(id, this.#producer.tracker, prepared.resolved?.codec);
  }

  async sendDescriptor(descriptor: Descriptor, options?: SendOptions): Promise<CallHandle> {
    const call = plainDescriptor(descriptor);
    checkUnknownFields(call, this.#producer.settings.logger);
    const prepared = this.#producer.prepare(call, 'send', options);
    const { id } = await this.#producer.send(prepared, options?.signal, options?.transaction);
    return new Handle(id, this.#producer.tracker, undefined);
  }

  async request<Client, Result>(
    contract: Contract<Client>,
    call: Recording<Client, Result>,
    options?: RequestOptions,
  ): Promise<Result> {
    return (await this.#ask(contract, record(contract, call), options)) as Result;
  }

  client<Client>(contract: Contract<Client>, options?: ClientOptions): Client {
    assertContract(contract, 'bus.client');
    return standIn(contract, async (method, args) =>
      this.#ask(contract, resolveCall(contract, method, args), options),
    ) as Client;
  }

  status(id: string): Promise<CallStatus> {
    return this.#producer.tracker.status(id);
  }

  result(id: string, options?: ResultOptions): Promise<unknown> {
    return this.#producer.tracker.result(id, options);
  }

  cancel(id: string): Promise<boolean> {
    return this.#producer.tracker.cancel(id);
  }

  health(): Health {
    return this.#producer.health();
  }

  close(): Promise<void> {
    return this.#producer.close();
  }

  #ask(contract: Contract, call: Resolved, options: RequestOptions | undefined): Promise<unknown> {
    const prepared = this.#producer.prepareTyped(contract, call, 'request', options);
    return intercepted(this.#producer, prepared, (ready) => this.#exchange(contract, call, ready, options?.signal));
  }

  async #exchange(contract: Contract, call: Resolved, prepared: Prepared, signal?: AbortSignal): Promise<unknown> {
    const reply = await this.#producer.requester.request(prepared, signal);
    const { argTypes } = reply;
    const ran =
      argTypes && !hasTypes(call.codec, argTypes)
        ? overloadsOf(contract, call.codec.signature.method).find((codec) => hasTypes(codec, argTypes))
        : undefined;
    const codec = ran ?? call.codec;
    if (!reply.ok) throw fromReplyError(reply.id, reply.error, codec);
    return codec.decodeResult(reply.result);
  }
}
