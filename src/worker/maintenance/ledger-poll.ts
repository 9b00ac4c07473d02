import type { PendingWork } from '../../ledger/control/poll.js';
import type { Ledger } from '../../ledger/ledger.js';
import { coalesced } from '../../util/coalesced.js';
import { addressesOf } from '../define/service.js';
import type { ServiceGate } from '../intake/service-gate.js';

/** The pauses between polls. Where the queues share the ledger's database, few calls go through the outbox. */
const POLL_MS = { apart: 250, shared: 500, busy: 50 };
/** For this long after the ledger's queue was last used, other processes are likely to add to it. */
const BUSY_FOR_MS = 5000;
const RECOVERY_INTERVAL_MS = 1000;

export interface LedgerPollParts {
  readonly ledger: Ledger;
  readonly workerId: string;
  readonly gates: readonly ServiceGate[];
  /** Has these interfaces' consumers take from the ledger's queue. */
  readonly wake: (interfaces: Iterable<string>) => void;
  /** Runs a task, and logs its failure. */
  readonly attempt: (task: () => Promise<unknown>) => Promise<void>;
  readonly relayOutbox: () => Promise<void>;
  readonly fireSchedules: () => Promise<void>;
}

/** Asks the ledger, in one query, what there is to do, and sets off whoever does it. */
export class LedgerPoll {
  readonly #parts: LedgerPollParts;
  readonly #interfaces: readonly string[];
  readonly #poll = coalesced(() => this.pollOnce());
  /** These may take long, so they run beside the polls, and a pause is heard of meanwhile. */
  readonly #tasks: Record<'relay' | 'schedules' | 'recover', () => void>;
  #usedAt = -Infinity;
  #recoveredAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  #unlisten: (() => void) | undefined;

  constructor(parts: LedgerPollParts) {
    const { ledger, gates, attempt, relayOutbox, fireSchedules } = parts;
    this.#parts = parts;
    this.#interfaces = gates.flatMap(({ service }) => addressesOf(service));
    this.#tasks = {
      relay: coalesced(() => attempt(relayOutbox)),
      schedules: coalesced(() => attempt(fireSchedules)),
      recover: coalesced(() => attempt(() => ledger.queue.recover())),
    };
  }

  /** Resolves after the first poll, so a worker knows of a pause before it consumes. */
  async start(): Promise<void> {
    this.#unlisten = this.#parts.ledger.listen(({ queued }) => {
      if (queued) this.#wake(queued);
      else this.#poll();
    });
    await this.pollOnce();
  }

  stop(): void {
    this.#unlisten?.();
    this.#unlisten = undefined;
    clearTimeout(this.#timer);
  }

  async pollOnce(): Promise<void> {
    const { ledger, workerId, attempt } = this.#parts;
    if (ledger.closing.aborted) return;
    await attempt(async () => this.#actOn(await ledger.pendingWork(this.#interfaces, workerId)));
    const idle = ledger.sharesQueues ? POLL_MS.shared : POLL_MS.apart;
    clearTimeout(this.#timer);
    if (this.#unlisten) this.#timer = setTimeout(this.#poll, this.#isBusy ? POLL_MS.busy : idle).unref();
  }

  get #isBusy(): boolean {
    return performance.now() - this.#usedAt < BUSY_FOR_MS;
  }

  #actOn({ paused, queued, othersHold, schedulesDue, outboxDue }: PendingWork): void {
    if (!this.#unlisten) return;
    const open: string[] = [];
    for (const gate of this.#parts.gates) {
      const names = addressesOf(gate.service);
      gate.setPaused(names.some((name) => paused.has(name)));
      if (gate.isOpen) open.push(...names.filter((name) => queued.has(name)));
    }
    if (open.length > 0) this.#wake(open);
    if (outboxDue) this.#tasks.relay();
    if (schedulesDue) this.#tasks.schedules();
    if (othersHold && performance.now() - this.#recoveredAt >= RECOVERY_INTERVAL_MS) {
      this.#recoveredAt = performance.now();
      this.#tasks.recover();
    }
  }

  #wake(interfaces: readonly string[]): void {
    const wasBusy = this.#isBusy;
    this.#usedAt = performance.now();
    this.#parts.wake(interfaces);
    if (!wasBusy) this.#poll();
  }
}
