import { hasRoom } from '../../../wire/descriptor/pack.js';
import type { Outgoing } from '../../transport.js';

interface Pack {
  readonly messages: Outgoing[];
  bytes: number;
  readonly confirmed: Promise<void>;
  readonly resolveWith: (publishing: Promise<void>) => void;
}

/**
 * Gathers the calls of one turn of the event loop into packs. amqplib writes nothing before the turn ends anyway, so
 * packing delays no call.
 */
export class Packer {
  /** The pack that each route is filling. Calls that await a reply are packed separately from those that do not. */
  #sendPacks = new Map<object, Pack>();
  #requestPacks = new Map<object, Pack>();
  readonly #packs: Pack[] = [];
  readonly #enqueue: (messages: readonly Outgoing[]) => Promise<void>;

  constructor(enqueue: (messages: readonly Outgoing[]) => Promise<void>) {
    this.#enqueue = enqueue;
  }

  /** Calls of one `route` may share a pack, and then share its outcome. */
  add(route: object, message: Outgoing): Promise<void> {
    const filling = message.replyToken === undefined ? this.#sendPacks : this.#requestPacks;
    let pack = filling.get(route);
    if (!pack || !hasRoom(pack.messages.length, pack.bytes, message.body)) filling.set(route, (pack = this.#open()));
    pack.messages.push(message);
    pack.bytes += message.body.length;
    return pack.confirmed;
  }

  readonly flush = (): void => {
    // A map that is only cleared would keep every pack alive until the next full collection: see `InFlightMap`.
    this.#sendPacks = new Map();
    this.#requestPacks = new Map();
    for (const { messages, resolveWith } of this.#packs.splice(0)) resolveWith(this.#enqueue(messages));
  };

  #open(): Pack {
    let resolveWith!: Pack['resolveWith'];
    const confirmed = new Promise<void>((resolve) => (resolveWith = resolve));
    const pack = { messages: [], bytes: 0, confirmed, resolveWith };
    if (this.#packs.push(pack) === 1) setImmediate(this.flush);
    return pack;
  }
}
