import { setTimeout as sleep } from 'node:timers/promises';
import type { ConfirmChannel, GetMessage } from 'amqplib';
import { formatDuration } from '../../../call/duration.js';
import { CallError } from '../../../call/errors.js';
import type { StoredSubscription, SubscriptionRegistry } from '../../transport.js';
import { failedTo } from '../connection/errors.js';
import { LOCK_TIMEOUT_MS, takeLock } from '../connection/lock.js';
import type { Session } from '../connection/session.js';
import { JSON_TYPE } from '../headers.js';
import { Declarer } from './declarer.js';
import type { Topology } from './topology.js';

/** How long to wait for the broker to apply a requeue, before the lock is given up. */
const SETTLE_MS = 2000;

type Change = (all: Map<string, StoredSubscription>) => void;

/**
 * The list of subscriptions where there is no ledger. Bindings alone route events, but AMQP cannot list them. So a queue
 * holds one message for each subscription, and a reader takes them all under a lock, and puts them back.
 */
export class BrokerRegistry implements SubscriptionRegistry {
  readonly #topology: Topology;
  readonly #dial: () => Promise<Session>;
  readonly #mayDeclare: boolean;

  /** `dial` gives a connection of its own, whose end frees the lock and gives back what was read. */
  constructor(topology: Topology, dial: () => Promise<Session>, mayDeclare: boolean) {
    this.#topology = topology;
    this.#dial = dial;
    this.#mayDeclare = mayDeclare;
  }

  /** An account that may not declare cannot take the lock either. Its bindings are made for it, and work without the list. */
  async add(subscriptions: readonly StoredSubscription[]): Promise<void> {
    if (this.#mayDeclare) await this.#edit((all) => subscriptions.forEach((one) => all.set(keyOf(one), one)));
  }

  list(): Promise<StoredSubscription[]> {
    return this.#edit(undefined);
  }

  async remove(subscriptions: readonly StoredSubscription[]): Promise<void> {
    await this.#edit((all) => subscriptions.forEach((one) => all.delete(keyOf(one))));
  }

  async #edit(change: Change | undefined): Promise<StoredSubscription[]> {
    const { registry, registryLock } = this.#topology;
    const session = await this.#dial();
    try {
      if (change) await new Declarer(session, this.#mayDeclare).ensure([registry]);
      else if (!(await session.inspect(registry.name))) return [];
      if (!(await takeLock(session, registryLock)))
        throw new CallError(
          'unavailable',
          `Others have been reading the subscriptions for ${formatDuration(LOCK_TIMEOUT_MS)}.`,
        );
      const amqpChannel = await session.confirmChannel();
      const all = await this.#rewrite(amqpChannel, await this.#readAll(amqpChannel), change);
      // The next reader would miss a message that is still on its way back.
      const deadline = performance.now() + SETTLE_MS;
      while ((await session.inspect(registry.name))?.messageCount !== all.length && performance.now() < deadline)
        await sleep(5);
      return all;
    } catch (error) {
      throw failedTo('read or change the list of subscriptions', error);
    } finally {
      await session.close();
    }
  }

  async #readAll(amqpChannel: ConfirmChannel): Promise<GetMessage[]> {
    const messages: GetMessage[] = [];
    for (let message; (message = await amqpChannel.get(this.#topology.registry.name));) messages.push(message);
    return messages;
  }

  /** A new message is confirmed before the one that it replaces is removed, so a failure in between loses no subscription. */
  async #rewrite(
    amqpChannel: ConfirmChannel,
    messages: GetMessage[],
    change: Change | undefined,
  ): Promise<StoredSubscription[]> {
    const all = new Map(messages.flatMap(({ content }) => parse(content)).map((one) => [keyOf(one), one]));
    change?.(all);
    const wanted = new Set([...all.values()].map((one) => JSON.stringify(one)));
    const kept = new Set(messages.filter(({ content }) => wanted.delete(content.toString())));
    for (const text of wanted)
      amqpChannel.sendToQueue(this.#topology.registry.name, Buffer.from(text), {
        persistent: true,
        contentType: JSON_TYPE,
      });
    await amqpChannel.waitForConfirms();
    for (const message of messages) if (!kept.has(message)) amqpChannel.ack(message);
    for (const message of kept) amqpChannel.nack(message);
    return [...all.values()];
  }
}

function keyOf({ name, interface: interfaceName }: StoredSubscription): string {
  return `${interfaceName} ${name}`;
}

/** A message that someone else has put there is no subscription, and is dropped. */
function parse(content: Buffer): StoredSubscription[] {
  try {
    const one = JSON.parse(content.toString()) as StoredSubscription;
    return typeof one.name === 'string' && typeof one.interface === 'string' && Array.isArray(one.aliases) ? [one] : [];
  } catch {
    return [];
  }
}
