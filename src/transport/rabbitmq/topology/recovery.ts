import type { Logger } from '../../../util/logger.js';
import { reasonOf, Refusal } from '../connection/errors.js';
import type { Link } from '../connection/link.js';
import type { Binding } from './topology.js';

const ROUND_INTERVAL = 5000;
const SOONEST = 100;
/** After a check the broker is left alone for this many times as long as the check took. */
const REST = 20;

type Bindings = readonly Binding[];

/**
 * Restores what can be deleted without anyone being told: the bindings of an idle consumer, and the lower levels of
 * the ladder. It declares them again now and then, which changes nothing while they exist.
 */
export class Upkeep {
  readonly #link: Link;
  readonly #logger: Logger;
  /** What is kept, each with the time before which it is not worth another look. */
  readonly #kept = new Map<Bindings, number>();
  #timer: NodeJS.Timeout | undefined;
  #complaint: string | undefined;

  constructor(link: Link, logger: Logger) {
    this.#link = link;
    this.#logger = logger;
    link.closing.addEventListener('abort', () => clearTimeout(this.#timer));
  }

  /** Looks after bindings that have just been declared. */
  keep(bindings: Bindings): void {
    this.#kept.set(bindings, performance.now() + SOONEST);
    if (!this.#timer) this.#schedule(0);
  }

  release(bindings: Bindings): void {
    this.#kept.delete(bindings);
  }

  /** Checks kept bindings ahead of their turn, in the background, because a message is about to rely on them. */
  inspectSoon(bindings: Bindings): void {
    if (performance.now() < (this.#kept.get(bindings) ?? Infinity)) return;
    this.#kept.set(bindings, Infinity);
    void this.#check(bindings).then((took) => this.#kept.set(bindings, performance.now() + SOONEST + took * REST));
  }

  #schedule(rest: number): void {
    if (this.#link.closing.aborted) return;
    const round = (): void =>
      void this.#check([...this.#kept.keys()].flat()).then((took) => this.#schedule(took * REST));
    this.#timer = setTimeout(round, ROUND_INTERVAL + rest).unref();
  }

  /** Resolves to the milliseconds that it took, or 1 s if an outage made it longer. */
  async #check(bindings: Bindings): Promise<number> {
    const began = performance.now();
    try {
      if (this.#link.trouble === undefined) await this.#link.line?.declarer.ensure(bindings, { afresh: true });
    } catch (error) {
      // Anything but a refusal is an outage, which the link reports, or a race that the next round will win.
      if (error instanceof Refusal && error.message !== this.#complaint) {
        this.#complaint = error.message;
        this.#logger.error(`Could not restore the broker's topology. ${reasonOf(error)}.`);
      }
    }
    return Math.min(performance.now() - began, 1000);
  }
}
