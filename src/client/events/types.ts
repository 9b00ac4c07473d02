import type { SendOptions } from '../send/envelope.js';

/** The options of `bus.publish`. Each holds for every subscriber by itself: a `key` orders that subscriber's events. */
export type PublishOptions = SendOptions;

/** An event that is stored. Where there is a ledger, each subscriber's delivery is a call with the id `${id}@${subscriber}`. */
export interface PublishedEvent {
  readonly id: string;
}

/** What one subscriber hears of one interface. */
export interface SubscriptionInfo {
  readonly name: string;
  readonly interface: string;
  readonly methods: readonly string[];
  /** Its events that are due, and that no worker has taken. */
  readonly waiting: number;
  /** The workers that read it right now. With none its queue only grows, unless it is paused. */
  readonly consumers: number;
}

/** The subscriptions of a namespace. A worker makes its own when it starts, and they stay when it stops. */
export interface Subscriptions {
  /** By name, and then by interface. */
  list(): Promise<SubscriptionInfo[]>;
  /**
   * Ends a subscriber's subscriptions, or only that to one interface, and drops the events that wait for it. Its parked
   * calls stay. It resolves to false if there was none, and is refused while a worker reads it.
   */
  remove(name: string, options?: { interface?: string | undefined }): Promise<boolean>;
}
