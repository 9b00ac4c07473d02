import { hasRoom } from '../../../wire/descriptor/pack.js';
import type { Outgoing } from '../../transport.js';

interface Pack {
  readonly messages: Outgoing[];
  bytes: number;
  readonly outcome: Promise<void>;
  readonly follow: (posting: Promise<void>) => void;
}

/** Gathers the calls of one turn of the event loop. amqplib writes nothing before that turn ends, so none waits for it. */
export class Packer {
  /** The pack that each route is filling. Calls that await a reply go apart. */
  readonly #sent = new Map<object, Pack>();
  readonly #answered = new Map<object, Pack>();
  readonly #packs: Pack[] = [];
  readonly #post: (messages: readonly Outgoing[]) => Promise<void>;

  constructor(post: (messages: readonly Outgoing[]) => Promise<void>) {
    this.#post = post;
  }

  /** Calls of one `route` may share a pack, and then share its outcome. */
  add(route: object, message: Outgoing): Promise<void> {
    const filling = message.replyToken === undefined ? this.#sent : this.#answered;
    let pack = filling.get(route);
    if (!pack || !hasRoom(pack.messages.length, pack.bytes, message.body)) filling.set(route, (pack = this.#open()));
    pack.messages.push(message);
    pack.bytes += message.body.length;
    return pack.outcome;
  }

  readonly flush = (): void => {
    this.#sent.clear();
    this.#answered.clear();
    for (const { messages, follow } of this.#packs.splice(0)) follow(this.#post(messages));
  };

  #open(): Pack {
    let follow!: Pack['follow'];
    const outcome = new Promise<void>((resolve) => (follow = resolve));
    const pack = { messages: [], bytes: 0, outcome, follow };
    if (this.#packs.push(pack) === 1) setImmediate(this.flush);
    return pack;
  }
}
