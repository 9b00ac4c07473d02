import { setTimeout as sleep } from 'node:timers/promises';
import { settlesWithin } from '../call/duration.js';
import { CallError } from '../call/errors.js';
import type { Health, Transport, TransportOptions } from '../transport/transport.js';
import { Batcher, isOutage } from '../storage/batcher.js';
import type { Change, Verdict } from './calls/command.js';
import { applyChanges } from './calls/apply.js';
import { Courier } from './outbox/relay.js';
import type { Access, Database, RunLimits } from '../storage/database.js';
import { noteErrand, type Work } from './outbox/entries.js';
import { readEndings } from './calls/search.js';
import { lockMark } from './marks.js';
import { currentId, migrate } from './sql/schema.js';
import { ParkedRows } from './parked/store.js';
import { Recorder } from './calls/recorder.js';
import { readRows } from './sql/rows.js';
import type { Site, Steps } from './sql/dialect.js';
import { toColumn, type CallRow } from './sql/tables.js';
import { Watch } from './calls/result-poller.js';

/** What became of each call. One implementation serves SQLite and PostgreSQL. */
export class Ledger {
  readonly site: Site;
  /** Aborted when it closes. */
  readonly closing: AbortSignal;
  /** How long the maker of an errand has it to itself: a little longer than a publish may take. */
  readonly errandTime: number;
  readonly courier: Courier;
  readonly recorder: Recorder;
  readonly parked: ParkedRows;
  readonly watch: Watch;
  /** How many batches of changes it has begun to apply. */
  batches = 0;
  private readonly ending = new AbortController();
  private readonly changes: Batcher<[Change, Access], Verdict>;
  private name: string | undefined;
  private trouble: string | undefined = 'The ledger is not open yet.';
  private probing = false;

  constructor(
    private readonly database: Database,
    transport: Transport,
    readonly options: TransportOptions,
  ) {
    this.site = { dialect: database.dialect, namespace: options.namespace };
    this.closing = this.ending.signal;
    this.errandTime = options.sendTimeout + 2000;
    this.courier = new Courier(this, transport, options.now);
    this.recorder = new Recorder(this);
    this.parked = new ParkedRows(this, transport);
    this.watch = new Watch((ids) => this.run((site) => readEndings(site, ids), 'read'), this.closing);
    this.changes = new Batcher((changes, limits) => this.apply(changes, limits), this.closing);
  }

  /** What a descriptor that is recorded here names in its `ledger` field. */
  get id(): string {
    if (this.name === undefined) throw new CallError('unavailable', this.trouble ?? '');
    return this.name;
  }

  /** It is in one file with the queues, which therefore cannot lose a message that it knows of. */
  get sharesQueues(): boolean {
    return this.database.sharesQueues;
  }

  /** Whether a call may be on its way to a queue. */
  get busy(): boolean {
    return this.changes.busy || this.recorder.busy || this.courier.busy;
  }

  /** Connects and migrates. A patient one waits for a database that is away, and says so. */
  async open(patient: boolean): Promise<void> {
    while (this.name === undefined) {
      try {
        await this.database.open(patient);
        this.name = (await this.run(currentId, 'read')) ?? (await this.run(migrate, 'durable'));
        this.trouble = undefined;
        // A standby answers every read, so only a write shows whether calls can be recorded.
        if (this.site.dialect.name === 'postgres') await this.probe();
      } catch (error) {
        if (!patient || !isOutage(error) || this.closing.aborted) throw error;
        this.noteTrouble(error.message);
        await sleep(500);
      }
    }
  }

  async run<T>(steps: (site: Site) => Steps<T>, access: Access, limits?: RunLimits): Promise<T> {
    try {
      const value = await this.database.run(() => steps(this.site), access, limits);
      if (access === 'read' || this.trouble === undefined) return value;
      if (this.name !== undefined) this.options.logger.info('The ledger is back.');
      this.trouble = undefined;
      return value;
    } catch (error) {
      if (isOutage(error) && this.name !== undefined && !this.closing.aborted) this.noteTrouble(error.message);
      throw error;
    }
  }

  /** `patience` is how long a database that is away is waited for. */
  change(change: Change, access: Access, patience = this.options.sendTimeout): Promise<Verdict> {
    const bytes = change.type === 'end' && change.ending.kind === 'succeeded' ? change.ending.result?.length : 0;
    return this.changes.add([change, access], patience, bytes);
  }

  async read(id: string): Promise<CallRow | undefined> {
    const timeout = Math.max(this.options.sendTimeout, 1000);
    return (await this.run((site) => readRows(site, 'id', [toColumn(id)]), 'read', { timeout }))[0];
  }

  health(): Health {
    if (this.trouble === undefined) return { ok: true };
    // With no calls flowing, nothing else would notice that it is back.
    if (this.name !== undefined && !this.probing && !this.closing.aborted) void this.probe();
    return { ok: false, reason: this.trouble };
  }

  /** Finishes what is under way, in bounded time. The transport must still be open. */
  async finish(): Promise<void> {
    // A send gives up by itself in time.
    await this.recorder.idle();
    this.ending.abort();
    await settlesWithin(
      this.changes.idle().then(() => this.courier.idle()),
      2000,
    );
  }

  async close(): Promise<void> {
    await settlesWithin(this.database.close(), 2000);
  }

  private async probe(): Promise<void> {
    this.probing = true;
    await this.run((site) => lockMark(site, 'probe', 0), 'write').catch(() => undefined);
    this.probing = false;
  }

  private async apply(batch: [Change, Access][], limits: RunLimits): Promise<Verdict[]> {
    const { errandTime, options } = this;
    this.batches++;
    const access = batch.some(([, wanted]) => wanted === 'durable') ? 'durable' : 'write';
    const { verdicts, errand } = await this.run(
      function* (site) {
        const work: Work = { ids: [], keys: [] };
        const said = yield* applyChanges(
          site,
          batch.map(([change]) => change),
          options.now(),
          work,
        );
        return { verdicts: said, errand: yield* noteErrand(site, work, errandTime) };
      },
      access,
      limits,
    );
    if (errand) void this.courier.dispatch(errand);
    return verdicts;
  }

  private noteTrouble(reason: string): void {
    if (reason !== this.trouble) this.options.logger.warn(`${reason} Waiting for it.`);
    this.trouble = reason;
  }
}
