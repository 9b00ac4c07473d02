import { intoPacks } from '../../wire/pack.js';
import type { Outgoing } from '../transport.js';

interface Gathered {
  readonly message: Outgoing;
  readonly body: Buffer;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

/** Gathers the calls of one turn of the event loop. amqplib writes nothing before that turn ends, so none waits for it. */
export class Packer {
  readonly #groups = new Map<object, { sent: Gathered[]; answered: Gathered[] }>();
  readonly #post: (messages: readonly Outgoing[]) => Promise<void>;

  constructor(post: (messages: readonly Outgoing[]) => Promise<void>) {
    this.#post = post;
  }

  /** Calls of one `route` may share a pack, and then share its outcome. Those that await a reply go apart. */
  add(route: object, message: Outgoing): Promise<void> {
    if (this.#groups.size === 0) setImmediate(this.flush);
    let group = this.#groups.get(route);
    if (!group) this.#groups.set(route, (group = { sent: [], answered: [] }));
    const gathered = message.replyToken === undefined ? group.sent : group.answered;
    return new Promise((resolve, reject) => gathered.push({ message, body: message.body, resolve, reject }));
  }

  readonly flush = (): void => {
    const groups = [...this.#groups.values()].flatMap(({ sent, answered }) => [sent, answered]);
    this.#groups.clear();
    for (const pack of groups.flatMap(intoPacks)) {
      this.#post(pack.map(({ message }) => message)).then(
        () => pack.forEach(({ resolve }) => resolve()),
        (error: unknown) => pack.forEach(({ reject }) => reject(error)),
      );
    }
  };
}
