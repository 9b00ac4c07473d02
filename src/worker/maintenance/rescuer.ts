import type { Settings } from '../../client/settings.js';
import type { Ledger } from '../../ledger/ledger.js';
import { LANES, type Delivery, type Lane, type Transport } from '../../transport/transport.js';
import { plural } from '../../util/text.js';
import type { DeliverySource } from '../intake/decoder.js';
import type { HeldCall } from '../policy/held-call.js';

const ROUND_INTERVAL_MS = 3000;
/** A message may take this long from its ready time to its queue. */
const TRANSIT_MS = 5000;
export const VOUCH_INTERVAL_MS = 4000;
/** Between two looks at a queue, every worker that holds one of its calls has begun it or vouched for it. */
const SECOND_LOOK_MS = VOUCH_INTERVAL_MS + 3000;
/** A round reads every overdue call. After a slow one the ledger is left alone for this many times as long. */
const REST_FACTOR = 20;
const MAX_BATCH = 500;

/** How far the queues of one interface had been read at one moment. */
interface Position {
  /** Every message that was queued before this time had been delivered. */
  readonly readUpTo: number;
  /** The queues were empty, and every consumer was a worker that the ledger knows to be alive. */
  readonly idle: boolean;
  /** By `performance.now()`. */
  readonly seenAt: number;
}

/**
 * Publishes again the recorded calls whose message the broker has lost, as when someone purges or deletes a queue.
 *
 * A broker cannot be asked for one message. But a queue is first in, first out: once it is empty, or has delivered
 * messages that were queued later, an earlier message is either in a worker's hands or lost. Workers vouch for the calls
 * that they hold, so the rest are lost. A backlog thus causes no copies, and a wrong guess only costs one, which the
 * ledger keeps from running twice.
 */
export class Rescuer {
  readonly #ledger: Ledger;
  readonly #transport: Transport;
  readonly #settings: Pick<Settings, 'logger' | 'now'>;
  readonly #held: () => HeldCall[];
  /** For each interface and lane, when the message that was last delivered to this worker had been queued. */
  readonly #lastDelivered: ReadonlyMap<string, Record<Lane, number>>;
  #firstLooks = new Map<string, Position>();
  #nextRoundAt = 0;

  constructor(
    ledger: Ledger,
    transport: Transport,
    settings: Pick<Settings, 'logger' | 'now'>,
    interfaces: readonly string[],
    held: () => HeldCall[],
  ) {
    this.#ledger = ledger;
    this.#transport = transport;
    this.#settings = settings;
    this.#held = held;
    this.#lastDelivered = new Map(interfaces.map((name) => [name, { normal: 0, high: 0, suspect: 0 }]));
  }

  noteDelivery({ interface: interfaceName, lane, hold }: DeliverySource, { readyAt }: Delivery): void {
    const lanes = hold ? undefined : this.#lastDelivered.get(interfaceName);
    if (lanes && readyAt !== undefined) lanes[lane] = readyAt;
  }

  /** Tells every rescuer that the calls which wait in this worker are not lost. */
  async vouchForHeld(): Promise<void> {
    const since = performance.now() - 1000;
    const waiting = this.#held().filter(({ claim, hold, heldSince }) => !claim && !hold && heldSince < since);
    if (waiting.length > 0) await this.#ledger.lostMessages.vouchFor(waiting.map(({ id }) => id));
  }

  /** Does one round, if it is time for one. */
  async rescue(): Promise<void> {
    const began = performance.now();
    if (began < this.#nextRoundAt) return;
    // During an outage nobody could vouch for a call, so a round that fails or is skipped forgets the first looks.
    const firstLooks = this.#firstLooks;
    this.#firstLooks = new Map();
    if (!this.#transport.health().ok || !this.#ledger.health().ok) return;

    const reports = await this.#ledger.workers.live();
    const [names, live] = [[...this.#lastDelivered.keys()], [...reports.keys()]];
    const before = this.#settings.now() - TRANSIT_MS;
    const overdue = await this.#ledger.lostMessages.interfacesWithOverdue(names, before, live);
    this.#nextRoundAt =
      began + Math.max(ROUND_INTERVAL_MS, Math.min((performance.now() - began) * REST_FACTOR, 60_000));

    for (const name of overdue) {
      const first = firstLooks.get(name);
      if (first && began - first.seenAt < SECOND_LOOK_MS) {
        this.#firstLooks.set(name, first);
        continue;
      }
      const servers = [...reports.values()].filter(({ services }) =>
        services.some((service) => service.name === name || service.aliases.includes(name)),
      );
      const second = await this.#look(name, servers.length);
      this.#firstLooks.set(name, second);
      if (!first) continue;
      // A worker that is silent in the ledger but still connected may be running its call, so only idle queues tell.
      const claimedToo = first.idle && second.idle;
      await this.#republish(
        name,
        Math.min(first.readUpTo, second.readUpTo) - TRANSIT_MS,
        claimedToo ? live : undefined,
      );
    }
  }

  async #look(name: string, liveWorkers: number): Promise<Position> {
    const now = this.#settings.now();
    const lanes: Lane[] = [];
    for (const lane of LANES) if (await this.#transport.hasWaiting(name, lane)) lanes.push(lane);
    const readUpTo = Math.min(now, ...lanes.map((lane) => this.#lastDelivered.get(name)?.[lane] ?? 0));
    // The counts are asked for only if no lane has a backlog, which a database would have to read in order to count it.
    const stats = lanes.length === 0 ? await this.#transport.stats(name) : undefined;
    return { readUpTo, idle: stats?.waiting === 0 && stats.consumers <= liveWorkers, seenAt: performance.now() };
  }

  async #republish(interfaceName: string, before: number, live: readonly string[] | undefined): Promise<void> {
    for (let count = MAX_BATCH; count === MAX_BATCH && !this.#ledger.closing.aborted;) {
      count = await this.#ledger.lostMessages.republish(interfaceName, before, live, MAX_BATCH);
      if (count === 0) return;
      const message = `The broker has lost ${plural(count, 'recorded call')}. The ledger's copies are published.`;
      this.#settings.logger.warn({ event: 'calls_rescued', interface: interfaceName, rescued: count }, message);
    }
  }
}
