import type { Logger } from '../../../util/logger.js';
import { reasonOf, PermanentBrokerError } from '../connection/errors.js';
import type { ManagedConnection } from '../connection/managed-connection.js';
import type { Binding } from './topology.js';

const CHECK_INTERVAL_MS = 5000;
const MIN_CHECK_INTERVAL_MS = 100;
/** After a check, the next is put off by this many times its duration, which bounds the load on the broker. */
const PAUSE_FACTOR = 20;

type Bindings = readonly Binding[];

/**
 * Restores what an operator can delete without the broker telling any client: the bindings of an idle consumer, and the
 * lower levels of the delay ladder. It declares them again periodically, which changes nothing while they exist.
 */
export class TopologyRecovery {
  readonly #connection: ManagedConnection;
  readonly #logger: Logger;
  /** The watched bindings, each with the earliest time at which `checkSoon` checks it again. */
  readonly #watched = new Map<Bindings, number>();
  #timer: NodeJS.Timeout | undefined;
  #lastError: string | undefined;

  constructor(connection: ManagedConnection, logger: Logger) {
    this.#connection = connection;
    this.#logger = logger;
    connection.closing.addEventListener('abort', () => clearTimeout(this.#timer));
  }

  /** Starts to watch bindings that have just been declared. */
  watch(bindings: Bindings): void {
    this.#watched.set(bindings, performance.now() + MIN_CHECK_INTERVAL_MS);
    if (!this.#timer) this.#schedule(0);
  }

  unwatch(bindings: Bindings): void {
    this.#watched.delete(bindings);
  }

  /** Checks watched bindings early, in the background, because a message is about to rely on them. */
  checkSoon(bindings: Bindings): void {
    if (performance.now() < (this.#watched.get(bindings) ?? Infinity)) return;
    this.#watched.set(bindings, Infinity);
    void this.#check(bindings).then((took) =>
      this.#watched.set(bindings, performance.now() + MIN_CHECK_INTERVAL_MS + took * PAUSE_FACTOR),
    );
  }

  #schedule(pause: number): void {
    if (this.#connection.closing.aborted) return;
    const round = (): void =>
      void this.#check([...this.#watched.keys()].flat()).then((took) => this.#schedule(took * PAUSE_FACTOR));
    this.#timer = setTimeout(round, CHECK_INTERVAL_MS + pause).unref();
  }

  /** Resolves to the milliseconds that it took, or 1 s if an outage made it longer. */
  async #check(bindings: Bindings): Promise<number> {
    const began = performance.now();
    try {
      if (this.#connection.trouble === undefined)
        await this.#connection.current?.declarer.ensure(bindings, { force: true });
    } catch (error) {
      // Any other error is an outage, which the connection logs, or a race with a deletion, which the next round
      // repairs.
      if (error instanceof PermanentBrokerError && error.message !== this.#lastError) {
        this.#lastError = error.message;
        this.#logger.error(
          { event: 'topology_recovery_failed' },
          `Could not restore the broker's topology. ${reasonOf(error)}.`,
        );
      }
    }
    return Math.min(performance.now() - began, 1000);
  }
}
