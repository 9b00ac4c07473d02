import { interfaceIn, subscriberIn } from '../../../contract/address.js';
import { LANES, type Lane } from '../../transport.js';
import { destinationPattern, levelPattern, LEVELS, STEP_MS } from './ladder.js';

/*
 * Every name and argument that callbus declares. The broker refuses to redeclare a queue with other arguments, so
 * none of these can change once released, and nothing that a user may tune belongs here.
 */

type Arguments = Readonly<Record<string, string | number>>;

export interface Exchange {
  readonly kind: 'exchange';
  readonly name: string;
  readonly type: 'direct' | 'fanout' | 'topic';
  readonly arguments?: Arguments;
}

export interface Queue {
  readonly kind: 'queue';
  readonly name: string;
  readonly arguments: Arguments;
  /**
   * Whether even a publisher must check its arguments. A delay queue with another TTL would run calls at the wrong
   * time.
   */
  readonly exact?: boolean;
}

/** Declaring a binding declares both of its ends, so a list of bindings describes any part of the topology. */
export interface Binding {
  readonly kind: 'binding';
  readonly from: Exchange;
  readonly to: Exchange | Queue;
  readonly pattern: string;
}

/** Where to publish to reach a queue, and the bindings that must exist for the message to arrive. */
export interface Route {
  readonly exchange: string;
  readonly routingKey: string;
  readonly queue: Queue;
  readonly bindings: readonly Binding[];
  /**
   * Whether it leads through the delay ladder, where the broker cannot tell a publisher that a later part is missing.
   */
  readonly delayed: boolean;
  /** For an event: the exchange that copies it to any number of queues. `queue` then only names it in messages. */
  readonly fansOutAt?: Exchange;
}

/**
 * The broker's own limit on redeliveries. It is high because every lost connection counts against it, and workers park
 * a call that crashes them long before.
 */
export const MAX_DELIVERIES = 100;
/**
 * Each scan counts as a delivery, so the dead queue needs a limit that is never reached. RabbitMQ 4 defaults to 20, and
 * 3.10 does not read -1 as "none".
 */
const MAX_PARKED_DELIVERIES = 2 ** 31 - 1;
const BROWSED = { 'x-queue-type': 'quorum', 'x-delivery-limit': MAX_PARKED_DELIVERIES };

/** The queues, exchanges and bindings of one namespace. The same route is always the same object. */
export class Topology {
  readonly dead: Route;
  /** The exclusive queue that is held during a scan of the parked calls. */
  readonly scanLock: string;
  /** The queue that lists the subscriptions where there is no ledger, and the lock on it. */
  readonly registry: Queue;
  readonly registryLock: string;
  readonly #namespace: string;
  readonly #events: Exchange;
  readonly #eventRoutes = new Map<string, Route>();
  readonly #due: Exchange;
  readonly #direct: Record<Lane, Map<string, Route>> = { normal: new Map(), high: new Map(), suspect: new Map() };
  readonly #delayed = new Map<string, Route>();

  constructor(namespace: string) {
    this.#namespace = namespace;
    this.scanLock = `${namespace}:scan-lock`;
    this.registry = { kind: 'queue', name: `${namespace}:subscriptions`, arguments: BROWSED };
    this.registryLock = `${namespace}:subscriptions-lock`;
    this.#events = { kind: 'exchange', name: `${namespace}:events`, type: 'direct' };
    const name = `${namespace}:dead`;
    this.dead = routeTo({ kind: 'queue', name, arguments: BROWSED }, { kind: 'exchange', name, type: 'fanout' }, '');
    this.#due = {
      kind: 'exchange',
      name: `${namespace}:due`,
      type: 'topic',
      arguments: { 'alternate-exchange': name },
    };
  }

  /** The route into one lane of an interface. */
  direct(interfaceName: string, lane: Lane): Route {
    let route = this.#direct[lane].get(interfaceName);
    if (!route) {
      const name = this.#prefix(lane) + interfaceName;
      route = routeTo(
        {
          kind: 'queue',
          name,
          arguments: { ...deadLetteringTo(this.dead.exchange), 'x-delivery-limit': MAX_DELIVERIES },
        },
        { kind: 'exchange', name: this.#namespace, type: 'direct' },
        lane === 'normal' ? interfaceName : name,
      );
      this.#direct[lane].set(interfaceName, route);
    }
    return route;
  }

  /** The route to one lane of every subscriber of an interface. */
  event(interfaceName: string, lane: Lane): Route {
    const routingKey = eventKey(interfaceName, lane);
    let route = this.#eventRoutes.get(routingKey);
    if (!route) {
      const queue: Queue = { kind: 'queue', name: `of a subscriber to ${interfaceName}`, arguments: {} };
      route = { exchange: this.#events.name, routingKey, queue, bindings: [], delayed: false, fansOutAt: this.#events };
      this.#eventRoutes.set(routingKey, route);
    }
    return route;
  }

  /** The binding by which events reach a lane, if it is a subscriber's. */
  bindingsToSubscribe(address: string, lane: Lane): Binding[] {
    if (subscriberIn(address) === undefined || lane === 'suspect') return [];
    return [bind(this.#events, this.direct(address, lane).queue, eventKey(interfaceIn(address), lane))];
  }

  /** The route that enters the ladder at `level` and ends where `direct` does. Each message has its own routing key. */
  delayed(direct: Route, level: number): Route {
    const id = `${level}:${direct.queue.name}`;
    let route = this.#delayed.get(id);
    if (!route) {
      const levels = Array.from({ length: level + 1 }, (_, each) => this.#level(each));
      const bindings = [...this.bindingsToConsume(direct), ...levels.flat()];
      route = { ...direct, exchange: this.#levelExchange(level).name, bindings, delayed: true };
      this.#delayed.set(id, route);
    }
    return route;
  }

  /** The bindings that a consumed queue needs: for direct calls, for dead-lettering, and for calls that fall due. */
  bindingsToConsume({ queue, bindings }: Route): Binding[] {
    return [...bindings, ...this.dead.bindings, bind(this.#due, queue, destinationPattern(queue.name))];
  }

  /** The ladder's queues in the order in which messages pass them, so that counting them in turn misses none. */
  delayQueues(): string[] {
    return Array.from({ length: LEVELS }, (_, level) => this.#levelExchange(level).name).reverse();
  }

  /** The interface whose lane has this name, if there is one. */
  interfaceOf(queue: string): string | undefined {
    const prefix = LANES.map((lane) => this.#prefix(lane)).find((each) => queue.startsWith(each));
    return prefix && queue.slice(prefix.length);
  }

  #prefix(lane: Lane): string {
    return lane === 'normal' ? `${this.#namespace}.` : `${this.#namespace}:${lane}:`;
  }

  #levelExchange(level: number): Exchange {
    return level < 0 ? this.#due : { kind: 'exchange', name: `${this.#namespace}:delay:${level}`, type: 'topic' };
  }

  #level(level: number): Binding[] {
    const exchange = this.#levelExchange(level);
    const below = this.#levelExchange(level - 1);
    const queue: Queue = {
      kind: 'queue',
      name: exchange.name,
      arguments: { ...deadLetteringTo(below.name), 'x-message-ttl': STEP_MS * 2 ** level },
      exact: true,
    };
    return [bind(exchange, queue, levelPattern(level, 1)), bind(exchange, below, levelPattern(level, 0))];
  }
}

/**
 * The arguments of a quorum queue that dead-letters at least once. If any is missing, the broker silently falls back to
 * at most once.
 */
function deadLetteringTo(exchange: string): Arguments {
  return {
    'x-queue-type': 'quorum',
    'x-dead-letter-exchange': exchange,
    'x-dead-letter-strategy': 'at-least-once',
    'x-overflow': 'reject-publish',
  };
}

function eventKey(interfaceName: string, lane: Lane): string {
  return lane === 'normal' ? interfaceName : `${lane}:${interfaceName}`;
}

function bind(from: Exchange, to: Exchange | Queue, pattern: string): Binding {
  return { kind: 'binding', from, to, pattern };
}

function routeTo(queue: Queue, exchange: Exchange, routingKey: string): Route {
  return { exchange: exchange.name, routingKey, queue, bindings: [bind(exchange, queue, routingKey)], delayed: false };
}
