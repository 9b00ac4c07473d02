import { CallError } from '../../call/errors.js';
import type { Producer } from '../../client/producer.js';
import type { LedgerStats, PerInterface } from '../../ledger/stats/counts.js';
import type { Health, QueueStats } from '../../transport/transport.js';
import { settlesWithin } from '../../util/timers.js';
import type { Catalog } from '../../wire/catalog.js';
import type { BreakerState } from '../../worker/policy/breaker.js';

/** How long one survey answers for everyone who asks. */
const FRESH_FOR = 1000;
/** How long a survey waits for the broker, and for the ledger, before it goes without. */
const PATIENCE = { healthy: 1500, ailing: 200 };
const WORST_FIRST: readonly BreakerState[] = ['open', 'probing', 'closed'];

interface Named {
  readonly name: string;
  readonly aliases: readonly string[];
}

/** A count that cannot be known is absent. */
export interface ServiceOverview {
  readonly name: string;
  readonly waiting: number | undefined;
  readonly running: number | undefined;
  readonly delayed: number | undefined;
  readonly parked: number | undefined;
  readonly consumers: number | undefined;
  readonly breaker: BreakerState | undefined;
}

/** The body of `GET /v1/overview`. */
export interface Overview {
  readonly namespace: string;
  readonly broker: 'embedded' | 'rabbitmq';
  readonly ledger: boolean;
  readonly now: string;
  readonly health: Health;
  readonly parked: number | undefined;
  readonly services: readonly ServiceOverview[];
}

/** Asks the broker and the ledger how things stand, at the same cost however many people watch. */
export class Surveyor {
  private latest: Promise<Overview> | undefined;
  private staleAt = 0;
  /** The questions that have no answer yet. None is asked again meanwhile, so they cannot pile up in an outage. */
  private readonly unanswered = new Map<string, Promise<unknown>>();

  constructor(
    private readonly producer: Producer,
    private readonly catalog: Catalog,
  ) {}

  overview(): Promise<Overview> {
    if (this.latest && performance.now() < this.staleAt) return this.latest;
    this.staleAt = Infinity;
    return (this.latest = this.survey().finally(() => (this.staleAt = performance.now() + FRESH_FOR)));
  }

  private async survey(): Promise<Overview> {
    const { producer } = this;
    const { transport, ledger, settings } = producer;
    const census = await this.census();
    const [inBroker, ...services] = await Promise.all([
      this.ask(transport, 'parked', () => transport.countParked()),
      ...this.services(census).map(async (service) => describe(service, await this.stats(service), census)),
    ]);
    return {
      namespace: settings.namespace,
      broker: transport.kind,
      ledger: ledger !== undefined,
      now: new Date(settings.now()).toISOString(),
      health: producer.health(),
      // What is parked in the broker has yet to be moved to the ledger.
      parked: ledger ? census && sum([...census.parked.values(), inBroker]) : inBroker,
      services,
    };
  }

  private async census(): Promise<LedgerStats | undefined> {
    const { ledger, transport } = this.producer;
    if (!ledger) return undefined;
    return this.ask(ledger, 'census', () => ledger.stats(!transport.countsDelayed));
  }

  /** Those that this endpoint offers, and those that a live worker serves. */
  private services(census: LedgerStats | undefined): Named[] {
    const served = census?.reports.flatMap(({ services }) => services) ?? [];
    const all: Named[] = [...served.filter(({ name }) => !this.catalog.find(name)), ...this.catalog.contracts];
    return [...new Map(all.map((one) => [one.name, one])).values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  /** Those of the current name first, then of each alias. */
  private stats({ name, aliases }: Named): Promise<QueueStats[] | undefined> {
    const { transport } = this.producer;
    return this.ask(transport, `stats:${name}`, () =>
      Promise.all([name, ...aliases].map((one) => transport.stats(one))),
    );
  }

  private async ask<T>(source: { health(): Health }, key: string, question: () => Promise<T>): Promise<T | undefined> {
    let answer = this.unanswered.get(key) as Promise<T> | undefined;
    if (!answer) this.unanswered.set(key, (answer = question().finally(() => this.unanswered.delete(key))));
    if (!(await settlesWithin(answer, source.health().ok ? PATIENCE.healthy : PATIENCE.ailing))) return undefined;
    return answer.catch((error: unknown) => {
      if (error instanceof CallError) return undefined;
      throw error;
    });
  }
}

function describe(
  { name, aliases }: Named,
  stats: QueueStats[] | undefined,
  census: LedgerStats | undefined,
): ServiceOverview {
  const inBroker = (field: keyof QueueStats): number | undefined =>
    stats?.[0]?.[field] === undefined ? undefined : sum(stats.map((one) => one[field]));
  const inLedger = (counts: PerInterface | undefined): number | undefined =>
    counts && sum([name, ...aliases].map((one) => counts.get(one)));
  // To a broker, a call runs from when a worker takes it. The ledger knows which of those still wait for a slot.
  const held = inBroker('running');
  const running = inLedger(census?.running) ?? held;
  const breakers = census?.reports.map(({ services }) => services.find((one) => one.name === name)?.breaker);
  return {
    name,
    waiting: stats && sum([inBroker('waiting'), Math.max(0, (held ?? 0) - (running ?? 0))]),
    running,
    delayed: inBroker('delayed') ?? inLedger(census?.delayed),
    parked: inLedger(census?.parked),
    consumers: stats && Math.max(...stats.map(({ consumers }) => consumers)),
    breaker: WORST_FIRST.find((state) => breakers?.includes(state)),
  };
}

function sum(counts: readonly (number | undefined)[]): number {
  return counts.reduce<number>((total, count) => total + (count ?? 0), 0);
}
