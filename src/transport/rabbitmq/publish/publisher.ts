import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../call/error-record.js';
import { CallError } from '../../../call/errors.js';
import { encodePack, fitsPack } from '../../../wire/descriptor/pack.js';
import type { Outgoing, Parked, ReplyListener, TransportOptions } from '../../transport.js';
import { backOff } from '../connection/backoff.js';
import { closedError, failedTo, PermanentBrokerError, undeclared } from '../connection/errors.js';
import type { OpenConnection, ManagedConnection } from '../connection/managed-connection.js';
import { packProperties, propertiesOf } from '../headers.js';
import { parkedProperties } from '../parked/message.js';
import { entryLevel, ladderRoutingKey, stepsFor } from '../topology/ladder.js';
import { TopologyRecovery } from '../topology/recovery.js';
import type { Route, Topology } from '../topology/topology.js';
import { ConfirmChannel, type WriteResult, type Write } from './confirm-channel.js';
import { Packer } from './packer.js';
import { PendingPublishes, type OutboundMessage, type PendingPublish } from './pending-publishes.js';

/** A publish fails once it has been unroutable, nacked or without a route this many times. */
const MAX_FAILURES = 8;
/** An event that a call has published must not be lost, but each retry gives the other subscribers one more copy. */
const EVENT_RETRY_MS = 30_000;

/**
 * Publishes messages with confirmations. It declares their routes first, and retries the writes that are safe to retry.
 */
export class Publisher {
  listener: ReplyListener | undefined;
  readonly #connection: ManagedConnection;
  readonly #topology: Topology;
  readonly #options: TransportOptions;
  readonly #publishes: PendingPublishes;
  readonly #recovery: TopologyRecovery;
  readonly #packer = new Packer((messages) => this.#enqueuePack(messages));
  /** The routes that are believed to exist. */
  readonly #declared = new Set<Route>();
  /** The routes that are being declared, each with the publishes that wait for it. */
  readonly #held = new Map<Route, PendingPublish[]>();
  readonly #toRetry: PendingPublish[] = [];
  #confirmChannel: ConfirmChannel | undefined;
  #openingChannel = false;
  #pumpQueued = false;
  #closed = false;

  constructor(connection: ManagedConnection, topology: Topology, options: TransportOptions) {
    this.#connection = connection;
    this.#topology = topology;
    this.#options = options;
    this.#publishes = new PendingPublishes(options.sendTimeout, () => connection.trouble);
    this.#recovery = new TopologyRecovery(connection, options.logger);
  }

  /** With `noTimeout` the message waits for the broker until its signal is aborted. */
  publish(message: Outgoing, signal: AbortSignal | undefined, noTimeout: boolean): Promise<void> {
    const { id, body, notBefore, once = false } = message;
    if (message.isEvent) {
      // The ladder ends in one queue. So a delayed event goes out at once, and each subscriber's worker delays its own copy.
      const [route, properties] = [
        this.#topology.event(message.interface, message.lane),
        propertiesOf({ id }, this.#options.now()),
      ];
      return this.#enqueue({ id, route, body, properties, notBefore: undefined, once, signal, noTimeout });
    }
    const route = this.#topology.direct(message.interface, message.lane);
    // The calls of a pack share its properties and its result, so a call that needs its own is published alone.
    const plain = notBefore === undefined && !signal && !message.metadata && !message.replyTo;
    if (message.pack && plain && !this.#closed && fitsPack(body)) return this.#packer.add(route, message);
    const properties = propertiesOf(message, this.#options.now());
    return this.#enqueue({ id, route, body, properties, notBefore, once, signal, noTimeout });
  }

  /** Publishes to the dead queue. With a signal it has no timeout, and waits until the signal is aborted. */
  park(parked: Parked, signal?: AbortSignal): Promise<void> {
    const { id, body } = parked;
    const properties = parkedProperties(parked);
    const route = this.#topology.dead;
    return this.#enqueue({
      id,
      route,
      body,
      properties,
      notBefore: undefined,
      once: false,
      signal,
      noTimeout: !!signal,
    });
  }

  /** Writes as much as can be written now. */
  pump(): void {
    if (this.#toRetry.length > 0) this.#publishes.putBack(this.#toRetry.splice(0));
    for (let pending = this.#publishes.peek(); pending; pending = this.#publishes.peek()) {
      const { current } = this.#connection;
      if (!current || current.session.blocked !== undefined) return;
      if (!this.#confirmChannel) return void this.#openConfirmChannel(current);
      if (!this.#confirmChannel.hasRoomFor(pending.outbound.body.length)) return;
      this.#publishes.shift();
      this.#write(pending, this.#confirmChannel, current);
    }
  }

  /** Fails all that waits, because the broker will not be reached. */
  abandon(error: unknown): void {
    this.#packer.flush();
    this.#publishes.failAll(error instanceof CallError ? error.code : 'unavailable', messageOf(error));
  }

  /** Refuses new messages, and resolves once every earlier one is confirmed or has failed. */
  async close(): Promise<void> {
    this.#packer.flush();
    this.#closed = true;
    await this.#publishes.drain();
  }

  #enqueuePack(messages: readonly Outgoing[]): Promise<void> {
    const first = messages[0] as Outgoing;
    if (messages.length === 1) return this.publish({ ...first, pack: false }, undefined, false);
    return this.#enqueue({
      id: first.id,
      route: this.#topology.direct(first.interface, first.lane),
      body: encodePack(messages),
      properties: packProperties(messages, this.#options.now()),
      notBefore: undefined,
      once: messages.some(({ once }) => once),
      signal: undefined,
      noTimeout: false,
    });
  }

  #enqueue(outbound: OutboundMessage): Promise<void> {
    if (this.#closed) return Promise.reject(Object.assign(closedError(), { id: outbound.id }));
    const confirmed = this.#publishes.add(outbound);
    this.pump();
    return confirmed;
  }

  #write(pending: PendingPublish, confirmChannel: ConfirmChannel, current: OpenConnection): void {
    const { route: direct, notBefore } = pending.outbound;
    // The delay is worked out at each write, so that time spent waiting for the broker counts towards it.
    const steps = notBefore === undefined ? 0 : stepsFor(notBefore - this.#options.now());
    const route = steps === 0 ? direct : this.#topology.delayed(direct, entryLevel(steps));
    if (!this.#declared.has(route)) {
      this.#hold(pending, route, current);
      return;
    }
    if (route.delayed) this.#recovery.checkSoon(route.bindings);
    try {
      confirmChannel.write(pending, route, steps === 0 ? route.routingKey : ladderRoutingKey(steps, route.queue.name));
    } catch (error) {
      this.#publishes.fail(pending, 'invalid_descriptor', `AMQP cannot carry it: ${messageOf(error)}`);
    }
  }

  #hold(pending: PendingPublish, route: Route, current: OpenConnection): void {
    pending.state = 'held';
    const held = this.#held.get(route);
    if (held) held.push(pending);
    else void this.#declare(route, [pending], current);
  }

  async #declare(route: Route, held: PendingPublish[], { declarer }: OpenConnection): Promise<void> {
    this.#held.set(route, held);
    try {
      await declarer.ensure(route.fansOutAt ? [route.fansOutAt] : route.bindings, { force: true });
      this.#declared.add(route);
      if (route.delayed) this.#recovery.watch(route.bindings);
    } catch (error) {
      const { code, message } = failedTo(`declare the queue "${route.queue.name}"`, error);
      for (const pending of held) {
        if (error instanceof PermanentBrokerError || ++pending.failures >= MAX_FAILURES)
          this.#publishes.fail(pending, code, message);
      }
      if (!(error instanceof PermanentBrokerError)) await backOff(held[0]?.failures ?? 0, this.#connection.closing);
    }
    this.#held.delete(route);
    this.#publishes.putBack(held);
    this.pump();
  }

  async #openConfirmChannel({ session }: OpenConnection): Promise<void> {
    if (this.#openingChannel) return;
    this.#openingChannel = true;
    try {
      this.#confirmChannel = new ConfirmChannel(await session.confirmChannel(), {
        onResult: (write, result): void => this.#onResult(write, result),
        listener: (): ReplyListener | undefined => this.listener,
        onEnd: (): void => {
          this.#confirmChannel = undefined;
          this.#pumpSoon();
        },
      });
    } catch {
      await backOff(1, this.#connection.closing);
    }
    this.#openingChannel = false;
    this.pump();
  }

  #onResult({ pending, route, returned }: Write, result: WriteResult): void {
    // An event that comes back has no subscriber, and that is no failure.
    if (result.kind === 'stored' || (returned && route.fansOutAt)) this.#publishes.confirm(pending);
    else if (pending.state !== 'done') {
      pending.state = 'waiting';
      if (result.kind === 'in_doubt') pending.inDoubt = true;
      if (result.kind === 'refused') this.#publishes.fail(pending, result.code, result.cause);
      else if (result.kind === 'unroutable') this.#retryUnroutable(pending, route);
      else if (result.kind === 'nacked' && route.fansOutAt && !pending.outbound.noTimeout) {
        // Each retry would give the other subscribers one more copy.
        this.#publishes.fail(
          pending,
          'outcome_unknown',
          "A subscriber's queue refused it: it is full, or has no leader. The others have it.",
        );
      } else if (result.kind === 'nacked') void this.#retryNacked(pending, route);
      else if (result.kind === 'in_doubt' && pending.outbound.once) {
        this.#publishes.fail(pending, 'outcome_unknown', 'The connection or its AMQP channel was lost meanwhile.');
      } else this.#toRetry.push(pending);
    }
    this.#pumpSoon();
  }

  #retryUnroutable(pending: PendingPublish, route: Route): void {
    const way = `a way from the exchange "${route.exchange}" to the queue "${route.queue.name}"`;
    this.#declared.delete(route);
    if (!this.#options.declare) this.#publishes.fail(pending, 'not_found', undeclared(way).message);
    else if (++pending.failures < MAX_FAILURES) this.#toRetry.push(pending);
    else this.#publishes.fail(pending, 'unavailable', `The broker keeps losing ${way}. Find out what deletes it.`);
  }

  /** Retries after a nack. A quorum queue nacks while it elects a leader, as it does just after it has been created. */
  async #retryNacked(pending: PendingPublish, route: Route): Promise<void> {
    const queue = route.delayed ? route.exchange : route.queue.name;
    pending.cause = `The queue "${queue}" refused it: it is full, or has no leader. Try again later.`;
    if (++pending.failures >= MAX_FAILURES) {
      this.#publishes.fail(pending, 'unavailable', pending.cause);
      return;
    }
    pending.state = 'held';
    const { closing } = this.#connection;
    if (route.fansOutAt) await sleep(EVENT_RETRY_MS, undefined, { signal: closing, ref: false }).catch(() => undefined);
    else await backOff(pending.failures - 1, closing);
    this.#toRetry.push(pending);
    this.#pumpSoon();
  }

  /**
   * Pumps once for a whole batch of confirmations. The delay also lets amqplib report a lost connection, which it does
   * only after it has closed the channels.
   */
  #pumpSoon(): void {
    if (this.#pumpQueued) return;
    this.#pumpQueued = true;
    queueMicrotask(() => {
      this.#pumpQueued = false;
      this.pump();
    });
  }
}
