import type { Channel } from 'amqplib';
import {
  ACCESS_REFUSED,
  mismatch,
  PRECONDITION_FAILED,
  reasonOf,
  PermanentBrokerError,
  replyCode,
} from '../connection/errors.js';
import type { Session } from '../connection/session.js';
import type { Binding, Exchange, Queue } from './topology.js';

type Part = Exchange | Queue | Binding;

/** How long a declaration is remembered, so that consumers which start together do not repeat it. */
const REMEMBER_MS = 1000;

/**
 * Declares exchanges, queues and bindings concurrently over one connection. A part that several need is declared once.
 */
export class Declarer {
  readonly #session: Session;
  readonly #allowed: boolean;
  readonly #declared = new Map<string, { readonly at: number; readonly done: Promise<void> }>();

  /** Unless `allowed`, it does nothing at all. */
  constructor(session: Session, allowed: boolean) {
    this.#session = session;
    this.#allowed = allowed;
  }

  /** Declares whatever is missing. `force` asks the broker even about what was declared a moment ago. */
  async ensure(parts: readonly Part[], { force = false } = {}): Promise<void> {
    if (!this.#allowed) return;
    const since = performance.now() - (force ? 0 : REMEMBER_MS);
    await Promise.all(parts.map((part) => this.#once(part, since)));
  }

  /** Rejects with `conflict` if the queue has other arguments. Only a declaration can tell; it changes nothing. */
  async compare(queue: Queue): Promise<void> {
    if (this.#allowed) await this.#declare(queue);
  }

  #once(part: Part, since: number): Promise<void> {
    const id = describe(part);
    const known = this.#declared.get(id);
    if (known && known.at >= since) return known.done;
    const at = performance.now();
    const done = this.#make(part, since);
    this.#declared.set(id, { at, done });
    done.catch(() => this.#declared.delete(id));
    return done;
  }

  async #make(part: Part, since: number): Promise<void> {
    if (part.kind === 'binding') await Promise.all([this.#once(part.from, since), this.#once(part.to, since)]);
    if (part.kind === 'queue' && !part.exact && (await this.#exists(part))) return;
    await this.#declare(part);
  }

  async #declare(part: Part): Promise<void> {
    try {
      await this.#session.command((amqpChannel) => declareOn(amqpChannel, part));
    } catch (error) {
      const code = replyCode(error);
      if (code === PRECONDITION_FAILED && part.kind !== 'binding') throw mismatch(part.kind, part.name, error);
      if (code !== ACCESS_REFUSED) throw error;
      throw new PermanentBrokerError(
        'forbidden',
        `The broker refused to declare ${describe(part)}: ${reasonOf(error)}. ` +
          'Grant its user that permission, or set "declare" to false and declare from another account.',
      );
    }
  }

  async #exists(queue: Queue): Promise<boolean> {
    try {
      return (await this.#session.inspect(queue.name)) !== undefined;
    } catch (error) {
      // Some versions refuse even a passive declaration. The real one that follows gives the error with the remedy.
      if (replyCode(error) === ACCESS_REFUSED) return false;
      throw error;
    }
  }
}

function describe(part: Part): string {
  if (part.kind !== 'binding') return `the ${part.kind} "${part.name}"`;
  return `the binding from ${describe(part.from)} to ${describe(part.to)}`;
}

function declareOn(amqpChannel: Channel, part: Part): Promise<unknown> {
  switch (part.kind) {
    case 'exchange':
      return amqpChannel.assertExchange(part.name, part.type, { durable: true, arguments: part.arguments });
    case 'queue':
      return amqpChannel.assertQueue(part.name, { durable: true, arguments: part.arguments });
    case 'binding':
      return part.to.kind === 'queue'
        ? amqpChannel.bindQueue(part.to.name, part.from.name, part.pattern)
        : amqpChannel.bindExchange(part.to.name, part.from.name, part.pattern);
  }
}
