import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeAddress } from '../../../storage/postgres/address.js';
import { clientConfigOf } from '../../../storage/postgres/database.js';
import type { TransportOptions } from '../../transport.js';
import type { QueueConnection } from './connection.js';
import { Listener } from './listener.js';

const NOTIFY = `select pg_notify($1, $2 || topic) from unnest($3::text[]) as topic`;
const NOTIFY_TIMEOUT_MS = 2000;
/** After a notification, the next waits this many times as long as that one took, within these bounds. */
const REST = { factor: 3, minMs: 1, maxMs: 50 };
/** The pauses between polls: while notifications arrive, and the bounds of those while none do. */
const POLL = { hearingMs: 1000, minMs: 5, maxMs: 250 };

/**
 * Tells the subscribers of every process that a queue or an inbox, a topic, may have something new. It is only a hint:
 * one query for all topics finds whatever a notification has missed.
 *
 * A transaction that notifies holds a lock across the whole server until it has committed. So a notification is sent
 * after the commit that it reports, in a statement that waits for no disk, and covers all commits since the last.
 */
export class PostgresNotifier {
  readonly #connection: QueueConnection;
  readonly #options: TransportOptions;
  readonly #poll: (topics: string[]) => Promise<string[]>;
  readonly #channel: string;
  /** Each payload begins with its sender, who has told its own subscribers already. */
  readonly #sender = `${randomUUID()} `;
  readonly #subscribers = new Map<string, Set<() => void>>();
  readonly #unsent = new Set<string>();
  #sending: Promise<void> | undefined;
  #listener: Listener | undefined;
  #pollTimer: NodeJS.Timeout | undefined;
  #pause = POLL.minMs;
  #polling = false;
  #closed = false;

  /** `poll` gives those of the topics that have something waiting. */
  constructor(connection: QueueConnection, options: TransportOptions, poll: (topics: string[]) => Promise<string[]>) {
    if (options.listenUrl !== undefined) describeAddress(options.listenUrl, '"listenUrl" (CALLBUS_LISTEN_URL)');
    this.#connection = connection;
    this.#options = options;
    this.#poll = poll;
    this.#channel = `callbus:${options.schema ?? ''}`.slice(0, 63);
  }

  subscribe(topic: string, listener: () => void): () => void {
    const listeners = this.#subscribers.get(topic) ?? new Set();
    this.#subscribers.set(topic, listeners.add(listener));
    if (!this.#listener && !this.#closed) this.#start();
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#subscribers.delete(topic);
    };
  }

  /** Call it after the commit. */
  readonly announce = (topics: Iterable<string>): void => {
    if (this.#closed) return;
    for (const topic of topics) {
      this.#unsent.add(topic);
      this.#wake(topic);
    }
    this.#sending ??= this.#send();
    // What this process has just sent is often answered soon.
    if (this.#listener?.hearing === false && this.#pause > POLL.minMs) this.#pollIn((this.#pause = POLL.minMs));
  };

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#pollTimer);
    this.#listener?.close();
    await this.#sending;
  }

  #start(): void {
    const { listenUrl, logger } = this.#options;
    this.#listener = new Listener({
      config: listenUrl === undefined ? this.#connection.database.clientConfig : clientConfigOf(listenUrl),
      channel: this.#channel,
      logger,
      sendTest: (): Promise<void> => this.#notify(['']),
      onPayload: (payload): boolean => {
        if (!payload.startsWith(this.#sender)) this.#wake(payload.slice(this.#sender.length));
        return payload === this.#sender;
      },
      onHearing: (): void => this.#pollIn(0),
    });
    this.#pollIn(this.#pause);
  }

  #wake(topic: string): void {
    for (const listener of this.#subscribers.get(topic) ?? []) listener();
  }

  async #send(): Promise<void> {
    do {
      const [topics, began] = [[...this.#unsent], performance.now()];
      this.#unsent.clear();
      await this.#notify(topics).catch(() => undefined);
      await sleep(Math.min(Math.max((performance.now() - began) * REST.factor, REST.minMs), REST.maxMs));
    } while (this.#unsent.size > 0);
    this.#sending = undefined;
  }

  #notify(topics: string[]): Promise<void> {
    const query = { sql: NOTIFY, parameters: [this.#channel, this.#sender, topics], prepare: true };
    return this.#connection.database.runAlone(query, NOTIFY_TIMEOUT_MS);
  }

  /** While a poll is under way there is no timer, and that poll sets the next. */
  #pollIn(ms: number): void {
    if (this.#closed || this.#polling) return;
    clearTimeout(this.#pollTimer);
    this.#pollTimer = setTimeout(() => void this.#pollAll(), ms).unref();
  }

  async #pollAll(): Promise<void> {
    this.#polling = true;
    const found = await this.#poll([...this.#subscribers.keys()]).catch(() => []);
    this.#polling = false;
    for (const topic of found) this.#wake(topic);
    this.#pause = found.length > 0 ? POLL.minMs : Math.min(this.#pause * 1.5, POLL.maxMs);
    this.#pollIn(this.#listener?.hearing ? POLL.hearingMs : this.#pause);
  }
}
