import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import type { Logger } from '../../../util/logger.js';
import { settlesWithin } from '../../../util/timers.js';

const RECONNECT_MS = 1000;
const SELF_TEST_MS = 2000;
/** A connection that was deaf is tried again this much later, since a stall can look the same. */
const RETEST_MS = 60_000;

export interface ListenerOptions {
  readonly config: pg.ClientConfig;
  readonly channel: string;
  readonly logger: Logger;
  /** Has another connection send a notification, for which this one's `onPayload` returns true. */
  readonly sendTest: () => Promise<void>;
  readonly onPayload: (payload: string) => boolean;
  /** It has begun to hear, and may have missed something before. */
  readonly onHearing: () => void;
}

/**
 * One connection that listens for notifications, and is made again when it breaks. A pooler in transaction mode accepts
 * `LISTEN` and then passes nothing on, so the connection counts only once it has heard a test.
 */
export class Listener {
  hearing = false;
  readonly #options: ListenerOptions;
  readonly #closing = new AbortController();
  #client: pg.Client | undefined;
  #saidDeaf = false;

  constructor(options: ListenerOptions) {
    this.#options = options;
    void this.#keepListening();
  }

  close(): void {
    this.#closing.abort();
    this.#hangUp();
  }

  async #keepListening(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      // The queries of the pool report what is wrong with the database, and polling goes on meanwhile.
      const pause = await this.#listen().catch(() => RECONNECT_MS);
      this.hearing = false;
      this.#hangUp();
      await sleep(pause, undefined, { signal, ref: false }).catch(() => undefined);
    }
  }

  /** Listens until the connection ends, and gives the milliseconds to wait before the next try. */
  async #listen(): Promise<number> {
    const { config, channel, logger, sendTest, onPayload, onHearing } = this.#options;
    const client = (this.#client = new pg.Client(config));
    const ended = new Promise((resolve) => client.on('error', resolve).on('end', () => resolve(undefined)));
    const heardTest = new Promise<void>((resolve) => {
      client.on('notification', ({ payload = '' }) => {
        if (onPayload(payload)) resolve();
      });
    });
    await client.connect();
    await client.query(`listen "${channel}"`);
    await sendTest();
    if (!(await settlesWithin(Promise.race([heardTest, ended]), SELF_TEST_MS))) {
      if (!this.#saidDeaf) {
        logger.info(
          { event: 'listen_deaf' },
          'LISTEN hears nothing, as behind a pooler in transaction mode, so this process polls. ' +
            'For quicker starts, set CALLBUS_LISTEN_URL to a direct connection.',
        );
      }
      this.#saidDeaf = true;
      return RETEST_MS;
    }
    this.hearing = true;
    onHearing();
    await ended;
    return RECONNECT_MS;
  }

  /** An orderly end would wait for a server that may never answer. */
  #hangUp(): void {
    void this.#client?.end();
    this.#client?.connection.stream.destroy();
  }
}
